"""The numbers that steer label fusion. They were chosen by leaving out one OASIS training scan at a time."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FusionSettings:
    # The deformation that matches each template to the scan: the spacing of its knots, the step between the compared
    # voxels, and its stiffness. A finer or softer one follows the folds better, and makes wrong templates look right.
    knot_mm: float = 4.0
    sample_mm: float = 2.0
    stiffness: float = 0.3

    # The iterations of that matching. 25 add under 0.001 in Dice, and 5 lose about as much.
    iterations: int = 10

    # The radius of a patch, and the step between patches. Smaller ones choose templates more locally, and take
    # longer.
    patch_mm: float = 2.0

    # The share by which the diagonal of the templates' error covariance is raised. More gives them more equal votes.
    ridge: float = 0.1

    # The learnt correction leaves a voxel alone if its first label has this share of the vote. A lower share is
    # quicker, and corrects less.
    undisputed: float = 0.98


FUSION = FusionSettings()
