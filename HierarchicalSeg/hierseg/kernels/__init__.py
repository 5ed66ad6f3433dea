"""Compiled hot loops: arrays in, arrays out, no GIL and no policy.

Kernels trust their callers for shapes and label ranges; `hierseg.io` checks whatever comes from a file.
Coordinates may hold any value, NaN included: they are clamped before they index anything.
"""
