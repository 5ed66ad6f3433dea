"""The numbers that steer how tissue is counted, in partial volumes and in regions."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CountingSettings:
    # Two labels whose pure values are closer than this are not unmixed, since noise would decide their shares. Bright
    # tissue is 1.
    least_step: float = 0.1

    # A label's mean over all its voxels counts as this many inner ones, since a thin label has none.
    thin_label_voxels: int = 5

    # Where a tissue's prior is under this, its regions fade out. A lower limit lets a region reach further into its
    # surroundings.
    thinnest_prior: float = 0.05


COUNTING = CountingSettings()
