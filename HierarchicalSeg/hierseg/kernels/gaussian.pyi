from typing import Protocol

import numpy as np

class Model(Protocol):
    """A mixture laid out for the kernels. A pattern is the set of missing channels, as bits."""

    @property
    def first(self) -> np.ndarray: ...  # (classes + 1) index of each class's first component
    @property
    def mean(self) -> np.ndarray: ...  # (components, channels)
    @property
    def precision(self) -> np.ndarray: ...  # (patterns, components, channels, channels)
    @property
    def log_scale(self) -> np.ndarray: ...  # (patterns, components) log of weight times normalising constant
    @property
    def blank(self) -> np.ndarray: ...  # (classes) probability that every channel is missing
    @property
    def outlier(self) -> float: ...  # density added to every class
    @property
    def logarithmic(self) -> bool: ...  # whether values are logarithms, to which a bias adds

def likelihood(
    values: np.ndarray, labels: np.ndarray, prior: np.ndarray, class_of: np.ndarray, model: Model, out: np.ndarray
) -> None:
    """out[n, s]: density of values[n] (N, channels; NaN is missing) under class_of[labels[n, s]].

    Where the prior is 0 or 1 the density cannot matter, and the prior is written in its place.
    """

def expectation(
    values: np.ndarray,
    classes: np.ndarray,
    prior: np.ndarray,
    weight: np.ndarray,
    model: Model,
    bias_share: np.ndarray,
    posterior: np.ndarray,
    moments: np.ndarray,
    blanks: np.ndarray,
    bias_terms: np.ndarray,
) -> float:
    """One E-step. Writes `posterior` (N, slots) and returns the weighted log evidence.

    Adds to `moments` (components, 1 + C + C * C) the count, sums and sums of products of complete points; to `blanks`
    (classes) the count of blank points; and to `bias_terms` (N or 0, C, 2) the gradient and curvature of the log
    likelihood by the log bias, from each class in proportion to its `bias_share`.
    """
