import numpy as np

def locate_sites(points: np.ndarray, per_mm: float, nx: int, ny: int, nz: int, out: np.ndarray) -> None:
    """The flat index of the site nearest to each point."""

def count(
    voxels: np.ndarray,
    sites: np.ndarray,
    labels: np.ndarray,
    steps: np.ndarray,
    values: np.ndarray,
    site_labels: np.ndarray,
    first: int,
    stop: int,
    pairs: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Count one subject into the sites first <= site < stop.

    `voxels` index the flat `labels`, away from its faces; `steps` lead to the six neighbours. Adds to
    pairs[site, direction, own slot, neighbour's slot] and to moments[site, own slot] (count, sums, sums of products).
    """

def local_likelihood(
    values: np.ndarray,
    sites: np.ndarray,
    labels: np.ndarray,
    prior: np.ndarray,
    site_labels: np.ndarray,
    served: np.ndarray,
    mean: np.ndarray,
    precision: np.ndarray,
    log_scale: np.ndarray,
    outlier: float,
    out: np.ndarray,
) -> None:
    """Overwrite out[n, s] with the site's own Gaussian for labels[n, s], where there is one and no value is NaN.

    Labels that are not `served`, and those with a prior of 0 or 1, are left as they are.
    """
