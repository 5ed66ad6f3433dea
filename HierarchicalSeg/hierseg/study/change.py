"""Testing change over time, in people who were scanned more than once."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hierseg.core.errors import needing
from hierseg.study.design import Design
from hierseg.study.statistics import Test, t_test


def change_tests(
    structure: str, values: np.ndarray, design: Design, time: np.ndarray, people: np.ndarray
) -> Iterator[Test]:
    """A linear mixed model: each group's rate of change, and how the groups' rates differ.

    Each person has their own level, and their own rate if some have over two visits. Time counts from each person's mean,
    which is a covariate itself, so that a difference between young and old people is not taken for change. The degrees of
    freedom are those of the people with two or more visits, since the number of scans would make the tests too eager.
    """
    with needing("study"):
        from statsmodels.regression.mixed_linear_model import MixedLM

    _, person, visits = np.unique(people, return_inverse=True, return_counts=True)
    centre = (np.bincount(person, time) / visits)[person]
    since = time - centre
    rates = np.c_[since, since[:, None] * design.tested]
    df = len(np.unique(person[since != 0])) - rates.shape[1]
    if df < 2 or np.linalg.matrix_rank(rates) < rates.shape[1]:
        return
    fixed = np.c_[rates, design.matrix]
    if np.linalg.matrix_rank(wider := np.c_[fixed, centre - centre.mean()]) == wider.shape[1]:
        fixed = wider
    scales, unit = np.abs(fixed).max(axis=0), values.std()
    random = np.c_[np.ones(len(since)), since / scales[0]][:, : 1 + (visits.max() > 2)]
    with warnings.catch_warnings(action="ignore"):  # a variance at 0 is a result, not a failure
        try:
            model = MixedLM((values - values.mean()) / unit, fixed / scales, person, random)
            fit = model.fit(method=["bfgs", "powell"])
        except np.linalg.LinAlgError:
            return
    estimates = fit.fe_params * unit / scales
    covariance = _fixed_covariance(fixed, random, person, fit.cov_re * unit**2, fit.scale * unit**2)

    def tested(kind: str, name: str, contrast: np.ndarray) -> Test:
        error = float(np.sqrt(contrast @ covariance @ contrast))
        test = t_test(structure, kind, name, len(visits), contrast @ estimates, error, df)
        return replace(
            test, effect_name="per cent of the mean volume", effect=100 * (test.difference or 0) / values.mean()
        )

    basis = np.eye(fixed.shape[1])
    offsets = [0 * basis[0], *basis[1 : rates.shape[1]]]
    for level, offset in zip(design.levels or ["all"], offsets, strict=False):
        yield tested("change", level, basis[0] + offset)
    for b in range(1, len(offsets)):
        for a in range(b):
            name = f"{design.levels[b]} - {design.levels[a]}" if design.levels else f"per unit of {design.name}"
            yield tested("group x time", name, offsets[b] - offsets[a])


def _fixed_covariance(
    fixed: np.ndarray, random: np.ndarray, person: np.ndarray, between: np.ndarray, within: float
) -> np.ndarray:
    """The fixed effects' covariance by generalised least squares, as in lme4. That of statsmodels fails if a variance is 0."""
    information = np.zeros((fixed.shape[1],) * 2)
    for rows in np.split(np.argsort(person, kind="stable"), np.cumsum(np.bincount(person))[:-1]):
        covariance = random[rows] @ np.asarray(between) @ random[rows].T + within * np.eye(len(rows))
        information += fixed[rows].T @ np.linalg.solve(covariance, fixed[rows])
    return np.linalg.inv(information)
