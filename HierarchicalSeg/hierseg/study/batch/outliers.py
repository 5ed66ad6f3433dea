"""Volumes that stand out in a batch."""

import numpy as np

OUTLYING = 3.5  # In robust standard deviations. This is the usual limit for a modified z-score.
_FEWEST = 5  # Fewer scans give no usable spread.
_LEAST_MM3 = 500  # Smaller structures vary too much to judge.


def robust_scores(volumes: np.ndarray) -> np.ndarray:
    """For volumes (scans, structures; NaN if missing), deviations from the median in units of the scaled MAD.

    It works on logarithms, without each head's overall size. Tiny structures, and batches under five scans, score 0.
    """
    scores, sized = np.zeros(volumes.shape), np.ma.masked_invalid(volumes)
    usable = (sized.count(axis=0) >= _FEWEST) & (np.ma.median(sized, axis=0).filled(0) >= _LEAST_MM3)
    if usable.any():
        logs = np.ma.log(sized[:, usable] + 1)
        logs = logs - np.ma.median(logs, axis=0)
        if usable.sum() > 4:
            logs = logs - np.ma.median(logs, axis=1)[:, None]
            logs = logs - np.ma.median(logs, axis=0)
        scores[:, usable] = (logs / np.ma.maximum(1.4826 * np.ma.median(abs(logs), axis=0), 0.05)).filled(0)
    return scores
