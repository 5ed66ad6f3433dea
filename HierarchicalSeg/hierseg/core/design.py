"""The columns of a linear model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

Column = Sequence[float] | Sequence[str]


def dummies(values: Sequence[str], levels: Sequence[str]) -> np.ndarray:
    """A column of 0 and 1 for each level but the first."""
    return (np.array(values)[:, None] == np.array(levels[1:], str)).astype(float).reshape(len(values), -1)


def covariate_columns(covariates: Mapping[str, Column], rows: int) -> np.ndarray:
    """The covariates as columns of a design matrix. Numbers are centred, and text becomes dummy variables."""
    columns = [np.empty((rows, 0))]
    for values in covariates.values():
        if isinstance(values[0], str):
            texts = [str(value) for value in values]
            columns.append(dummies(texts, sorted(set(texts))))
        else:
            columns.append(np.array(values, float)[:, None])
    joined = np.hstack(columns)
    return joined - joined.mean(axis=0)


@dataclass(frozen=True, eq=False)
class Design:
    """What volumes are tested against, and adjusted for."""

    name: str
    predictor: np.ndarray | None  # each subject's group or measurement
    levels: list[str]  # the groups; empty for a measurement
    covariates: np.ndarray

    @cached_property
    def tested(self) -> np.ndarray:
        """The predictor's columns: one for each group but the first, or the measurement about its mean."""
        if self.predictor is None or not len(self.predictor):
            return np.empty((len(self.covariates), 0))
        if self.levels:
            return dummies(self.predictor.tolist(), self.levels)
        return (self.predictor - self.predictor.mean())[:, None]

    @cached_property
    def matrix(self) -> np.ndarray:
        return np.c_[np.ones(len(self.covariates)), self.tested, self.covariates]

    @cached_property
    def members(self) -> list[np.ndarray]:
        """A mask of the subjects in each group, or a single mask of everybody if there are no groups."""
        return [np.asarray(self.predictor == level) for level in self.levels] or [np.ones(len(self.covariates), bool)]

    @property
    def estimable(self) -> bool:
        if min(mask.sum() for mask in self.members) < 2:
            return False
        scaled = self.matrix / (np.abs(self.matrix).max(axis=0) + 1e-300)
        return bool(np.linalg.matrix_rank(scaled) == scaled.shape[1] < len(scaled))

    def leaves_variance(self, values: np.ndarray) -> bool:
        return any(np.ptp(values[mask]) for mask in self.members)

    def subset(self, kept: np.ndarray) -> "Design":
        """`kept` is a mask of the subjects, or their indices."""
        if kept.dtype == bool and kept.all():
            return self
        predictor = None
        if self.predictor is not None:
            predictor = self.predictor[kept]
        return replace(self, predictor=predictor, covariates=self.covariates[kept])
