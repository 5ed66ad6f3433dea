# Stands for a file of Slicer's that changes nothing of what is installed.
