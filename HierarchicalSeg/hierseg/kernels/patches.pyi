import numpy as np

def side_by_side(views: np.ndarray, first: int, out: np.ndarray) -> None:
    """out[n, v] = views[v, first + n], as `search` takes them. Spare lanes repeat the last view."""

def search(
    centres: np.ndarray,
    plane: np.ndarray,
    depth: int,
    shifts: np.ndarray,
    target: np.ndarray,
    views: np.ndarray,
    out_shift: np.ndarray,
) -> None:
    """For each centre and view, the first shift at which the difference from the target's patch varies least.

    A patch is a line of `depth` voxels along z around each offset in `plane`. Centres in array order are fastest.
    `views` is (voxels, 32). Differences are cut off at 63.
    """

def weigh(
    centres: np.ndarray,
    plane: np.ndarray,
    depth: int,
    shifts: np.ndarray,
    target: np.ndarray,
    views: np.ndarray,
    shift: np.ndarray,
    ridge: float,
    out_weights: np.ndarray,
) -> None:
    """The views' weights, none below 0 and with sum 1, whose blend differs least from the target.

    `views` is (views, voxels). Up to seven voxels after a patch are read too.
    """

def cast_ballots(shift: np.ndarray, weights: np.ndarray, out_choices: np.ndarray, out_counts: np.ndarray) -> None:
    """Move the weights above 0 to the front of their row, and count them. The choice of each is 32 * shift + view."""

def vote(
    voxels: np.ndarray,
    plane: np.ndarray,
    depth: int,
    shifts: np.ndarray,
    row_at: np.ndarray,
    choices: np.ndarray,
    weights: np.ndarray,
    counts: np.ndarray,
    labels: np.ndarray,
    out_labels: np.ndarray,
    out_weights: np.ndarray,
) -> None:
    """Each voxel's likeliest labels, by the squared sum of the votes of all patches that hold it.

    `row_at` gives a centre's row of what `cast_ballots` wrote, and -1 elsewhere. `labels` is (views, voxels).
    The `voxels` rise, and `plane` is symmetric. The kernel reads up to eight places before and after a shifted one.
    """
