"""Building an atlas from a manifest of tracings."""

from dataclasses import replace
from pathlib import Path

from hierseg.api.atlases import Atlas
from hierseg.api.documenting import documented
from hierseg.building import build
from hierseg.building.renumbering import Renumbering
from hierseg.core.checking import check_choice
from hierseg.core.errors import InputError
from hierseg.core.run import Progress, session
from hierseg.io.files.paths import PathLike
from hierseg.pipeline.training import checked_training_set, training_cases
from hierseg.report.tracings_page import tracings_page
from hierseg.study.workers import spreading


@documented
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
    """Build an atlas from tracings, and from their images if there are any.

    Where only a part of the brain was traced, the shipped atlas supplies the anatomy around it from the images.

    Parameters
    ----------
    %(manifest)s
    labels : path
        The tracings' label table.
    numbers : {"table", "freesurfer"}
        Whether results carry the table's column id, or its column freesurfer_id.
    mirror : bool
        Also use each subject's mirror image, if every one-sided label has its partner.
    keep_scans : bool
        Keep the subjects' own brains in the atlas, for label fusion. With seven or more, the builder also learns to
        correct the fusion's errors.
    credit : str
        Whose tracings these are. It is kept in the atlas.
    %(scheduler)s
    %(workers)s
    %(threads)s
    %(progress)s

    Returns
    -------
    Atlas
        The atlas, which is not saved yet.

    Raises
    ------
    %(input_error)s

    References
    ----------
    %(fischl)s

    %(fusion)s

    %(correction)s

    Examples
    --------
    >>> hierseg.build_atlas("train.csv", "labels.tsv").save("my.hsatlas")
    """
    check_choice("numbers", numbers, ("table", "freesurfer"))
    with session(threads, progress) as run:
        entries, table = checked_training_set(Path(manifest).absolute(), Path(labels))
        final, renumbering = table, None
        if numbers == "freesurfer":
            renumbering = Renumbering.of(table)
            final = renumbering.table
        if not final.brain.any():
            if numbers == "freesurfer":
                remedy = "Fill in its freesurfer_id column"
            else:
                remedy = "Give some another tissue"
            raise InputError(labels, "none of its labels would be reported as brain", remedy)
        with spreading(scheduler, workers, threads, len(entries)) as spread:
            cases, final = training_cases(entries, table, final, renumbering)
            atlas, subjects = build.build_atlas(cases, final, mirror, keep_scans, credit, spread)
    if run.warnings:
        atlas = replace(atlas, about=atlas.about | {"warnings": run.warnings})
    built = Atlas(atlas)
    if run.warnings and entries[0].images:
        built._tracings_page = tracings_page(subjects, atlas.table, run.warnings)
    return built
