"""Building an atlas from a manifest of tracings."""

from dataclasses import replace
from pathlib import Path

from hierseg.api.atlases import Atlas
from hierseg.api.session import PathLike, check_choice, session
from hierseg.api.training import checked_training_set, training_cases
from hierseg.building import build
from hierseg.core.errors import InputError
from hierseg.core.run import Progress
from hierseg.report.tracings_page import tracings_page
from hierseg.study.workers import spreading


def build_atlas(
    manifest: PathLike,
    labels: PathLike,
    *,
    numbers: str = "table",
    mirror: bool = True,
    keep_scans: bool = True,
    credit: str = "",
    scheduler: str | None = None,
    workers: int | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Atlas:
    """Build an atlas from the label maps, and the images if there are any, that a manifest lists.

    `labels` is the label table. With numbers="freesurfer", results carry its `freesurfer_id` column and not its `id`.
    Where only a part of the brain was traced, the shipped atlas supplies the anatomy around it from the images.
    With `mirror`, each subject also counts left for right, if every one-sided label has its partner.
    With `keep_scans`, the atlas holds the subjects' own brains, for label fusion; without, only statistics.
    `credit` is kept in the atlas, to say whose tracings it comes from. With a Dask `scheduler`, or a number of
    local `workers`, the subjects are prepared and deformed there.
    """
    check_choice("numbers", numbers, ("table", "freesurfer"))
    with session(threads, progress) as run:
        entries, table = checked_training_set(Path(manifest).absolute(), Path(labels))
        final, renumbered = table.with_freesurfer_numbers() if numbers == "freesurfer" else (table, None)
        if not final.brain.any():
            remedy = "Fill in its freesurfer_id column" if numbers == "freesurfer" else "Give some another tissue"
            raise InputError(labels, "none of its labels would be reported as brain", remedy)
        with spreading(scheduler, workers, threads, len(entries)) as spread:
            cases, final = training_cases(entries, table, final, renumbered)
            atlas, subjects = build.build_atlas(cases, final, mirror, keep_scans, credit, spread)
    built = Atlas(replace(atlas, about=atlas.about | ({"warnings": run.warnings} if run.warnings else {})))
    if run.warnings and entries[0].images:
        built._tracings_page = tracings_page(subjects, atlas.table, run.warnings)
    return built
