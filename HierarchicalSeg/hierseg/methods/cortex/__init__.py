"""The regions of the cerebral cortex, and their thickness."""
