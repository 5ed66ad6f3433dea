"""The numbers that steer how lesions are kept and described. Those that the network was trained with stand beside it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LesionSettings:
    # Smaller lesions are dropped. A lower limit finds more real ones, and invents more.
    smallest_mm3: float = 10

    # Where the network's log odds are lower, the probability of a lesion counts as 0, which saves time.
    least_log_odds: float = -12

    # The T1 scan is not consulted this near to where it ends. Its last voxels are dark, and so look like lesions.
    t1_edge_voxels: int = 3

    # With a larger load, the atlas is fitted again without the lesions, which takes time.
    worth_refitting_ml: float = 2

    # Lesions explain an abnormality only if each side has this share of it, since a tumour lies on one side.
    least_on_each_side: float = 0.2

    # A lesion this near a ventricle or the cortex counts as touching it.
    touching_mm: float = 2.0

    # A lesion with this share on each side lies on both.
    least_of_a_side: float = 0.1

    # Without a FLAIR scan, a dark patch must hold a ball of this radius. A smaller one keeps the ventricles' rim of
    # mixed voxels.
    patch_radius_mm: float = 1.5


LESION_SEARCH = LesionSettings()
