"""Comparing groups: Welch's t-test (Fischl), one-way ANOVA with Fisher's LSD, and the mixed MANCOVA (Pohl)."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, stats

from hierseg.core.anatomy import split_side
from hierseg.core.design import Design
from hierseg.core.errors import needing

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


def t_test(structure: str, test: str, comparison: str, n: int, estimate: float, error: float, df: float) -> Test:
    t, reach = float(estimate / error), float(stats.t.ppf(0.975, df) * error)
    p, estimate = float(2 * stats.t.sf(abs(t), df)), float(estimate)
    return Test(
        structure, test, comparison, n, t, None, float(df), p, None, estimate, estimate - reach, estimate + reach
    )


def univariate(structure: str, values: np.ndarray, design: Design) -> Iterator[Test]:
    """The ANOVA, and for each pair of groups Welch's test and the LSD; or a measurement's slope. All adjust for covariates."""
    with needing("study"):
        from statsmodels.regression.linear_model import OLS

    fit, count = OLS(values, design.matrix).fit(), len(design.levels)
    unit, df = np.eye(design.matrix.shape[1]), float(fit.df_resid)
    if not design.levels:
        found = robust_contrast(values, design.matrix, design.members, unit[1])
        slope = t_test(structure, "slope", f"per unit of {design.name}", len(values), *found)
        t = float(fit.tvalues[1])
        yield replace(slope, effect_name="partial correlation", effect=t / (t**2 + df) ** 0.5)
        return
    effect = fit.f_test(unit[1:count])
    f = float(effect.fvalue)
    anova = Test(structure, "anova", "all groups", len(values), f, count - 1, df, float(effect.pvalue))
    yield replace(anova, effect_name="partial eta squared", effect=f * (count - 1) / (f * (count - 1) + df))
    unit[0] = 0  # the first group is the intercept
    for a, b in itertools.combinations(range(count), 2):
        name, contrast = f"{design.levels[b]} - {design.levels[a]}", unit[b] - unit[a]
        residuals, difference = fit.resid[design.members[a] | design.members[b]], float(contrast @ fit.params)
        n = len(residuals)
        if (pooled := float(np.sqrt((residuals**2).sum() / (n - 2)))) > 1e-12 * abs(values).max():
            welch = t_test(
                structure, "welch", name, n, *robust_contrast(values, design.matrix, design.members, contrast)
            )
            yield replace(welch, effect_name="Hedges' g", effect=difference / pooled * (1 - 3 / (4 * n - 9)))
        lsd = t_test(structure, "lsd", name, n, difference, float(fit.t_test(contrast).sd.item()), df)
        yield replace(lsd, effect_name="Cohen's d", effect=difference / float(np.sqrt(fit.scale)))


def robust_contrast(
    values: np.ndarray, matrix: np.ndarray, members: Sequence[np.ndarray], contrast: np.ndarray
) -> tuple[float, float, float]:
    """A contrast's estimate, standard error and degrees of freedom, with no assumption of equal variances.

    The covariance is HC2. The degrees of freedom are Satterthwaite's, with one variance for each group (Bell and
    McCaffrey 2002). Without covariates this is exactly Welch's test.
    """
    q, r = np.linalg.qr(matrix)
    residuals, shares = values - q @ (q.T @ values), q @ linalg.solve_triangular(r, contrast, trans="T")
    spare = np.maximum(1 - np.einsum("nk,nk->n", q, q), 1e-9)  # one less each subject's leverage
    weights = shares**2 / spare
    variances = np.sum([mask * (residuals[mask] ** 2).sum() / spare[mask].sum() for mask in members], axis=0)
    # The residuals' covariance is diag(variances) + u s u'. In that form, no matrix of subjects by subjects is needed.
    u, identity = np.c_[q, variances[:, None] * q], np.eye(q.shape[1])
    s = np.block([[q.T @ u[:, q.shape[1] :], -identity], [-identity, 0 * identity]])
    diagonal, small = np.einsum("nk,nk->n", u @ s, u), s @ (u.T * weights) @ u
    mean = weights @ (variances + diagonal)
    half_variance = weights**2 @ (variances**2 + 2 * variances * diagonal) + np.trace(small @ small)
    return float(shares @ values), float(np.sqrt(weights @ residuals**2)), float(mean**2 / half_variance)


def misleads_pooled_tests(values: np.ndarray, design: Design) -> bool:
    """Whether the groups differ so much in both size and variance that the ANOVA and the LSD give wrong p-values."""
    sizes = [mask.sum() for mask in design.members]
    if max(sizes) < 1.5 * min(sizes):
        return False
    residuals = values - design.matrix @ np.linalg.lstsq(design.matrix, values, rcond=None)[0]
    groups = [residuals[mask] for mask in design.members]
    spreads = [group.var() for group in groups]
    return bool(min(sizes) > 2 and max(spreads) > 2 * min(spreads) and stats.levene(*groups).pvalue < 0.01)


def adjusted_p_values(tests: Sequence[Test], method: str) -> list[float]:
    """Each p-value corrected over all the structures and pairs that had the same kind of test."""
    with needing("study"):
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


def mancova(volumes: Mapping[str, np.ndarray], model: Design) -> Iterator[Test]:
    """`volumes` gives (subjects, left and right) by region. Group lies between subjects; side and region within.

    The statistic is the Hotelling-Lawley trace, with the F approximation of Pillai and Samson, as in R and in the paper.
    """
    regions, count = len(volumes), len(model.levels)
    y = np.hstack(list(volumes.values()))
    design = model.matrix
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
