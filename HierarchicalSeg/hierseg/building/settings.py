"""The numbers that steer how an atlas is built. Where a result is given, it is that of the OASIS training scans."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Round:
    prior_mm: float
    knot_mm: float
    sample_mm: float
    iterations: int
    stiffness: float


@dataclass(frozen=True)
class BuildingSettings:
    # How much of an image is kept around the traced brain. More guides the fit from further off, and makes a larger
    # atlas.
    margin_mm: float = 20

    # An untraced voxel under this value is background, where brain is 1. Brighter ones guide the alignment.
    background_below: float = 0.15

    # A tracing with less volume cannot be a whole adult brain, so the shipped atlas supplies the rest.
    least_whole_brain_mm3: float = 650_000

    # A traced label with this share in one structure, or one tissue, is taken to be a part of it.
    mostly: float = 0.6

    # A tracing is warned of unless it fits its image this many times as well as when it is shifted by this distance.
    # A higher limit warns of more good tracings too.
    least_match: float = 1.15
    shift_mm: float = 3.0

    # A subject counts as having a label from this volume on.
    least_label_mm3: float = 200

    # The subjects' alignment, from coarse to fine. A softer one gives sharper priors, which a new scan's stiffer fit
    # cannot follow.
    rounds: tuple[Round, ...] = (
        Round(prior_mm=4, knot_mm=12, sample_mm=3, iterations=15, stiffness=0.2),
        Round(prior_mm=3, knot_mm=6, sample_mm=3, iterations=15, stiffness=0.15),
        Round(prior_mm=2, knot_mm=6, sample_mm=2, iterations=15, stiffness=0.15),
        Round(prior_mm=2, knot_mm=3, sample_mm=2, iterations=25, stiffness=0.15),
    )

    # The likelihood of meeting another label of the same intensity class, relative to the right one. A lower one also
    # aligns borders that a new scan's fit cannot see.
    same_class: float = 0.2

    # The blur, in knots along each axis, of the mean displacement that is taken out after each round. Less centres
    # the atlas more exactly, and can fold it.
    drift_blur: tuple[float, ...] = (0.7, 0.7, 0.7, 0)

    # The voxel size of the priors, and the spacing of the local statistics, which is that of the paper. Priors of 1
    # mm were larger, and no more accurate.
    prior_mm: float = 1.5
    site_mm: float = 4.0

    # Each site's counts are smoothed towards those of the whole atlas, which count as this many voxels. With fewer, a
    # site that saw few voxels gets extreme statistics.
    pseudo_count: float = 20.0

    # The probability of a pair of neighbours that was never seen. A lower one forbids unusual anatomy more firmly.
    rarest_neighbour: float = 1e-4

    # The correction learns from all but one of so many subjects, and is checked on that one. Learning from eleven
    # gained no more than from six, and learning from three made the deep structures worse.
    correcting_subjects: int = 7
    correcting_voxels: int = 100_000

    # Voxels are drawn more often from small structures, but no more often than from one of this volume.
    favoured_mm3: float = 500

    # The correction's first hidden layer, of which the second has half, and its training. A larger network, or longer
    # training, gained under 0.001 in Dice.
    hidden_units: int = 32
    training_steps: int = 3000
    batch_voxels: int = 1024
    learning_rate: float = 4e-3
    weight_decay: float = 1e-2

    # Each voxel is seen at most this often, so that a small training set is not learnt by heart.
    most_passes: int = 5


BUILDING = BuildingSettings()
