import numpy as np

def search(
    centres: np.ndarray,
    patch: np.ndarray,
    shifts: np.ndarray,
    target: np.ndarray,
    views: np.ndarray,
    out_shift: np.ndarray,
) -> None:
    """For each centre and view, the first shift at which the difference from the target's patch varies least.

    `views` is (voxels, 32). Differences are cut off at 63.
    """

def weigh(
    centres: np.ndarray,
    patch: np.ndarray,
    shifts: np.ndarray,
    target: np.ndarray,
    views: np.ndarray,
    count: int,
    shift: np.ndarray,
    ridge: float,
    out_weights: np.ndarray,
) -> None:
    """The weights of the first `count` views, none below 0 and with sum 1, whose blend differs least from the target."""

def vote(
    voxels: np.ndarray,
    patch: np.ndarray,
    shifts: np.ndarray,
    row_at: np.ndarray,
    shift: np.ndarray,
    weights: np.ndarray,
    labels: np.ndarray,
    out_labels: np.ndarray,
    out_weights: np.ndarray,
) -> None:
    """Each voxel's likeliest labels, by the squared sum of the votes of all patches that hold it.

    `row_at` gives a centre's row of `shift` and `weights`, and -1 elsewhere. `labels` is (views, voxels).
    A voxel on which all views agree gets that label.
    """
