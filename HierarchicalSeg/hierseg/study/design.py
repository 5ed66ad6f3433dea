"""Columns of covariates for a linear model."""

from collections.abc import Mapping, Sequence

import numpy as np

Column = Sequence[float] | Sequence[str]


def dummies(values: Sequence[str], levels: Sequence[str]) -> np.ndarray:
    """A column of 0 and 1 for each level but the first."""
    return (np.array(values)[:, None] == np.array(levels[1:], str)).astype(float).reshape(len(values), -1)


def covariate_columns(covariates: Mapping[str, Column], rows: int) -> np.ndarray:
    """Numbers about their mean; text as categories."""
    columns = [np.empty((rows, 0))]
    for values in covariates.values():
        if isinstance(values[0], str):
            texts = [str(value) for value in values]
            columns.append(dummies(texts, sorted(set(texts))))
        else:
            columns.append(np.array(values, float)[:, None])
    joined = np.hstack(columns)
    return joined - joined.mean(axis=0)
