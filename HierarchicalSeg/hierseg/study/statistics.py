"""Comparing groups: Welch's t-test (Fischl), one-way ANOVA with Fisher's LSD, and the mixed MANCOVA (Pohl)."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, stats

from hierseg.core.anatomy import split_side
from hierseg.core.errors import needing
from hierseg.study.design import dummies

CORRECTIONS = {"fdr": "fdr_bh", "holm": "holm", "bonferroni": "bonferroni"}


@dataclass(frozen=True)
class Test:
    structure: str
    test: str
    comparison: str
    n: int
    statistic: float  # t or F
    df1: float | None
    df2: float
    p: float
    p_corrected: float | None = None
    difference: float | None = None  # the second group's mean less the first's
    ci_low: float | None = None  # of the difference, at 95%
    ci_high: float | None = None
    effect_name: str = ""
    effect: float | None = None


def univariate(
    structure: str, values: np.ndarray, groups: np.ndarray, levels: Sequence[str], covariates: np.ndarray
) -> Iterator[Test]:
    """With covariates, the ANOVA and LSD are those of the ANCOVA, and Welch's test takes values adjusted by its slopes."""
    with needing("study"):
        from statsmodels.regression.linear_model import OLS

    count = len(levels)
    design = np.c_[np.ones(len(values)), dummies(groups.tolist(), levels), covariates]
    fit = OLS(values, design).fit()
    effect = fit.f_test(np.eye(design.shape[1])[1:count])
    f, df = float(effect.fvalue), float(fit.df_resid)
    share = f * (count - 1) / (f * (count - 1) + df)
    yield Test(
        structure,
        "anova",
        "all groups",
        len(values),
        f,
        count - 1,
        df,
        float(effect.pvalue),
        effect_name="partial eta squared",
        effect=share,
    )
    adjusted = values - covariates @ fit.params[count:]
    for a, b in itertools.combinations(range(count), 2):
        name, first, second = f"{levels[b]} - {levels[a]}", adjusted[groups == levels[a]], adjusted[groups == levels[b]]
        n, difference = len(first) + len(second), float(second.mean() - first.mean())
        pooled = np.sqrt((first.var() * len(first) + second.var() * len(second)) / (n - 2))
        if pooled > 1e-12 * abs(values).max():
            welch = stats.ttest_ind_from_stats(
                *(x for own in (second, first) for x in (own.mean(), own.std(ddof=1), len(own))), equal_var=False
            )
            parts = np.array([own.var(ddof=1) / len(own) for own in (first, second)])
            welch_df = float(parts.sum() ** 2 / (parts**2 / [len(first) - 1, len(second) - 1]).sum())
            reach, g = (
                float(stats.t.ppf(0.975, welch_df) * np.sqrt(parts.sum())),
                float(difference / pooled * (1 - 3 / (4 * n - 9))),
            )
            yield Test(
                structure,
                "welch",
                name,
                n,
                float(welch.statistic),
                None,
                welch_df,
                float(welch.pvalue),
                None,
                difference,
                difference - reach,
                difference + reach,
                "Hedges' g",
                g,
            )
        contrast = np.zeros(design.shape[1])
        contrast[[a, b]] = -1, 1
        contrast[0] = 0
        lsd = fit.t_test(contrast)
        low, high = lsd.conf_int()[0].tolist()
        yield Test(
            structure,
            "lsd",
            name,
            n,
            lsd.tvalue.item(),
            None,
            df,
            lsd.pvalue.item(),
            None,
            difference,
            low,
            high,
            "Cohen's d",
            difference / float(np.sqrt(fit.scale)),
        )


def corrected(tests: Sequence[Test], method: str) -> list[float]:
    """Each p-value corrected over all the structures and pairs that had the same kind of test."""
    from statsmodels.stats.multitest import multipletests

    p, kinds = np.array([test.p for test in tests]), np.array([test.test for test in tests])
    for kind in set(kinds):
        p[kinds == kind] = multipletests(p[kinds == kind], method=CORRECTIONS[method])[1]
    return list(p.tolist())


def paired_regions(names: Sequence[str]) -> dict[str, tuple[str, str]]:
    """For each region that has both, the names of its left and its right side."""
    at = {split_side(name): name for name in names}
    return {
        region: (name, at[region, "right"])
        for (region, side), name in at.items()
        if side == "left" and (region, "right") in at
    }


def mancova(
    volumes: Mapping[str, np.ndarray], groups: np.ndarray, levels: Sequence[str], covariates: np.ndarray
) -> Iterator[Test]:
    """`volumes` gives (subjects, left and right) by region. Group lies between subjects; side and region within.

    The statistic is the Hotelling-Lawley trace, with the F approximation of Pillai and Samson, as in R and in the paper.
    """
    regions, count = len(volumes), len(levels)
    y = np.hstack(list(volumes.values()))
    design = np.c_[np.ones(len(y)), dummies(groups.tolist(), levels), covariates]
    over_regions = {"": np.ones((regions, 1)), " x region": linalg.helmert(regions).T}
    over_sides = {"": np.ones((2, 1)), " x side": np.array([[1.0], [-1.0]])}
    for (by_side, sides), (by_region, contrasts) in itertools.product(over_sides.items(), over_regions.items()):
        z = y @ np.kron(contrasts, sides)
        error, reduced = (_residual_products(z, x) for x in (design, np.delete(design, range(1, count), axis=1)))
        p, q, df = z.shape[1], count - 1, len(y) - design.shape[1]
        s, m, n = min(p, q), (abs(p - q) - 1) / 2, (df - p - 1) / 2
        if p and s * n + 1 > 0 and np.linalg.matrix_rank(error) == p:
            trace = float(np.trace(np.linalg.solve(error, reduced - error)))
            df1, df2 = s * (2 * m + s + 1), 2 * (s * n + 1)
            f = df2 * trace / (s * df1)
            name = f"group{by_side}{by_region}"
            yield Test(
                ", ".join(volumes),
                "mancova",
                name,
                len(y),
                f,
                df1,
                df2,
                float(stats.f.sf(f, df1, df2)),
                effect_name="Hotelling-Lawley trace",
                effect=trace,
            )


def _residual_products(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    residuals = y - x @ np.linalg.lstsq(x, y, rcond=None)[0]
    return np.asarray(residuals.T @ residuals)
