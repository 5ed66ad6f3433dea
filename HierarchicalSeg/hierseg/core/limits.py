"""Sizes past which an input is refused before anything is allocated for it."""

VOXELS = 600_000_000
ATLAS_WEIGHTS = (0.001, 1000.0)
LABELS = 2000
CHANNELS = 6
TREE_DEPTH = 32
ATLAS_BYTES = 4 << 30
TEXT_BYTES = 64 << 20
