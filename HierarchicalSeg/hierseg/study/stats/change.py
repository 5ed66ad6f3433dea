"""Testing change over time, in people who were scanned more than once.

Each person's own rate is the slope through their visits, and the tests are made on those rates. So they hold their level
whatever the number of visits, the gaps between them, and the groups' sizes and spreads.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from hierseg.core.design import Design
from hierseg.study.stats.statistics import Test, robust_contrast, t_test


@dataclass(frozen=True, eq=False)
class Course:
    """When whose scans were taken."""

    person: np.ndarray  # (scans) counted from 0
    time: np.ndarray  # (scans)
    people: int

    def _sum(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.person, values, self.people)

    def centred(self, values: np.ndarray) -> np.ndarray:
        """Less each person's mean."""
        return np.asarray(values - (self._sum(values) / np.maximum(self._sum(np.ones(len(values))), 1))[self.person])

    @cached_property
    def spread(self) -> np.ndarray:
        """(people) The sum of the squared times about their mean. The noise of a rate falls with it."""
        squares = self._sum(self.centred(self.time) ** 2)
        return np.where(squares > 1e-20 * self._sum(self.time**2), squares, 0)

    def rates(self, values: np.ndarray) -> np.ndarray:
        """(people) The slope through each one's values, and 0 for those with only one time."""
        return self._sum(self.centred(self.time) * values) / np.where(self.spread, self.spread, np.inf)

    def scatter(self, values: np.ndarray) -> tuple[float, int]:
        """The sum of squares about each person's own line, and its degrees of freedom."""
        residuals = self.centred(values) - self.rates(values)[self.person] * self.centred(self.time)
        return float(residuals @ residuals), len(values) - len(set(self.person.tolist())) - int(
            np.count_nonzero(self.spread)
        )

    def subset(self, kept: np.ndarray) -> "Course":
        return Course(self.person[kept], self.time[kept], self.people)


def change_tests(
    structure: str, values: np.ndarray, design: Design, course: Course, varying: np.ndarray
) -> Iterator[Test]:
    """Each group's mean rate of change, and how the groups' rates differ.

    `design` has a row for each person. `varying` (scans, columns) holds the covariates that change between a person's
    visits. Their rates join the design, so the change that is tested is the one that would be seen if they stayed the same.
    """
    followed = course.spread > 0
    design, rates = design.subset(followed), course.rates(values)[followed]
    if not design.estimable:
        return
    matrix = np.c_[np.ones(len(rates)), design.tested, design.covariates - design.covariates.mean(axis=0)]
    further = [own for column in varying.T if (own := course.rates(column)[followed]).any()]
    matrix = np.column_stack([matrix, *further])
    if not np.linalg.matrix_rank(matrix / np.abs(matrix).max(axis=0)) == matrix.shape[1] < len(rates):
        return
    if np.abs(rates - matrix @ np.linalg.lstsq(matrix, rates)[0]).max() <= 1e-9 * np.abs(rates).max():
        return
    if further:
        scatter = (0.0, 0)
    else:
        scatter = course.scatter(values)
    precision = _precisions(rates, matrix, course.spread[followed], *scatter)
    root = np.sqrt(precision)

    def tested(kind: str, name: str, contrast: np.ndarray) -> Test:
        found = robust_contrast(rates * root, matrix * root[:, None], design.members, contrast)
        test = t_test(structure, kind, name, len(rates), *found)
        return replace(test, effect_name="per cent of the mean volume", effect=100 * found[0] / values.mean())

    basis = np.eye(matrix.shape[1])
    offsets = [0 * basis[0], *basis[1 : 1 + design.tested.shape[1]]]
    for level, offset in zip(design.levels or ["all"], offsets, strict=False):
        yield tested("change", level, basis[0] + offset)
    for b in range(1, len(offsets)):
        for a in range(b):
            if design.levels:
                name = f"{design.levels[b]} - {design.levels[a]}"
            else:
                name = f"per unit of {design.name}"
            yield tested("group x time", name, offsets[b] - offsets[a])


def _precisions(rates: np.ndarray, matrix: np.ndarray, spread: np.ndarray, squares: float, df: int) -> np.ndarray:
    """The weight of each rate, which gives people with short gaps less say. The tests do not assume that it is right.

    A rate's variance is s * (1 - share + share / spread), where `spread` is relative to its median. The share of noise is
    estimated by restricted maximum likelihood, with the help of the `squares` about each person's line, which have `df`.
    """
    typical = np.median(spread)

    def variances(share: float) -> np.ndarray:
        return np.asarray(1 - share + share * typical / spread)

    def deviance(share: float) -> float:
        root = variances(share) ** -0.5
        q, r = np.linalg.qr(matrix * root[:, None])
        residuals = rates * root - q @ (q.T @ (rates * root))
        total = residuals @ residuals + squares / (share * typical)
        logs = -2 * np.log(root).sum() + 2 * np.log(np.abs(np.diag(r))).sum() + df * np.log(share)
        return float(logs + (len(rates) - matrix.shape[1] + df) * np.log(total))

    return 1 / variances(optimize.minimize_scalar(deviance, bounds=(1e-6, 1), options={"xatol": 1e-4}).x)
