"""The child process that runs the library. It has no Slicer."""
