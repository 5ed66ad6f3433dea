"""The page that shows an analysis."""

from functools import cache
from typing import Any

from hierseg.core.volume import Volume, scaling
from hierseg.io.models.shipped import regions_atlas
from hierseg.io.models.shipped_atlas import shipped_atlas
from hierseg.report.brain_effects import Brain
from hierseg.report.methods_text import statistics_methods
from hierseg.report.statistics_page import statistics_page
from hierseg.study.stats.analysis import Analysis, Question
from hierseg.study.stats.sample import measured_noun


def analysis_page(
    question: Question, analysis: Analysis, rows: list[dict[str, Any]], warnings: list[str], notes: list[str]
) -> str:
    noun, design = measured_noun(analysis.tested), analysis.design
    title = f"{noun} by {' and '.join(filter(None, (question.by, question.time)))}"
    if question.relative:
        title += ", as % of intracranial volume"
    if analysis.adjusted_for:
        title += f", adjusted for {', '.join(analysis.adjusted_for)}"
    along = analysis.times
    if along is None and not design.levels:
        along = design.predictor
    methods = statistics_methods(
        noun,
        bool(design.levels),
        analysis.times is not None,
        question.relative,
        analysis.adjusted_for,
        question.correction,
    )
    return statistics_page(
        title,
        rows,
        analysis.tested,
        analysis.subjects,
        design,
        along,
        warnings,
        notes,
        methods,
        question.correction,
        _atlas_brains(),
    )


@cache
def _atlas_brains() -> list[Brain]:
    """Those of the whole head and of the cortical regions."""
    return [
        Brain(Volume(atlas.priors.labels[..., 0], scaling(atlas.priors.spacing_mm)), list(atlas.table))
        for atlas in (shipped_atlas(), regions_atlas())
    ]
