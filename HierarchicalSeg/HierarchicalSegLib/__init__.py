"""All code that touches Slicer, VTK or Qt. Importing it loads neither numpy nor the library's kernels."""
