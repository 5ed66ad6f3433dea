"""What each command does with its parsed arguments."""

import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import hierseg
from hierseg.api.catalogue import METHODS, OPTIONS, check_images
from hierseg.atlas.model import AtlasModel
from hierseg.cli.progress import shown
from hierseg.core.errors import InputError, one_line
from hierseg.io.files.output import check_folder
from hierseg.io.models.atlas_file import check_atlas_target
from hierseg.io.models.resources import sample_scan
from hierseg.io.models.tree_seal import check_tree_target, check_unedited
from hierseg.io.results import aparc_stats, gifti
from hierseg.io.results.result_files import USUAL_FILES
from hierseg.io.tables.spreadsheets import print_table
from hierseg.study.batch.tally import kinds


def demo(options: Namespace) -> None:
    _segment(options, "label", [str(sample_scan())], {}, [], None)


def segment(options: Namespace, atlas: AtlasModel | None) -> None:
    """`atlas` is the one that the options name, as it was read during the imports."""
    _segment(options, options.segmenter, options.scans, _keywords(options), options.also or [], atlas)


def _keywords(options: Namespace) -> dict[str, Any]:
    """The methods' options that were given."""
    return {name: value for name, value in vars(options).items() if name in OPTIONS and value is not None}


def _segment(
    options: Namespace,
    method: str,
    scans: list[str],
    keywords: dict[str, Any],
    also: Sequence[str],
    atlas: AtlasModel | None,
) -> None:
    check_images(method, also, keywords)
    read = [*scans, *(value for value in keywords.values() if isinstance(value, str))]
    if keywords.get("surfaces"):
        further = [*gifti.NAMES]
    else:
        further = []
    if further or (keywords.get("cortex") and method != "regions"):
        further += ["cortex.csv", *aparc_stats.NAMES.values()]
    check_folder(options.output, [*USUAL_FILES, *further, *(f"{name}.nii.gz" for name in also)], read)
    if norms := getattr(options, "norms", None):
        from hierseg.api.batch_options import check_norms_fit
        from hierseg.study.norms.stored import checked_norms

        checked_norms(norms, options.age, options.sex)
        check_norms_fit(norms, method, keywords)
    if "atlas" in keywords and atlas:
        keywords = keywords | {"atlas": hierseg.Atlas(atlas)}
    with shown(options.progress) as progress:
        result = METHODS[method].run(scans, threads=options.threads, progress=progress, **keywords)
        if norms:
            result = hierseg.with_norms(result, norms, age=options.age, sex=options.sex)
        if progress:
            progress("Writing", 0)
        result.save(options.output, also)
    for note in result._record["notes"]:
        _say(note)
    _say(f"Labelled {len(result.names)} structures. See {options.output / 'report.html'}")


def visits(options: Namespace) -> None:
    from hierseg.pipeline.visits import check_visits_folder

    scans = [[given] if os.path.exists(given) else given.split(",") for given in options.scans]
    check_visits_folder(options.output, len(scans), [path for channels in scans for path in channels])
    with shown(options.progress) as progress:
        found = hierseg.visits(
            scans, years=options.years, threads=options.threads, progress=progress, **_keywords(options)
        )
        found.save(options.output)
    _say(f"Labelled {len(scans)} visits. See {options.output / 'report.html'}")


def atlas_build(options: Namespace) -> None:
    check_atlas_target(options.output)
    with shown(options.progress) as progress:
        atlas = hierseg.build_atlas(
            options.manifest, options.labels, numbers=options.numbers, mirror=not options.no_mirror, credit=options.credit,
            keep_scans=not options.statistics_only, scheduler=options.scheduler, workers=options.workers,
            threads=options.threads, progress=progress,
        )  # fmt: skip
        atlas.save(options.output)
    _say(f"Wrote an atlas of {len(atlas.names)} labels to {options.output}")
    if atlas._tracings_page:
        _say(f"See each tracing on its scan in {options.output.with_suffix('.tracings.html')}")


def atlas_validate(options: Namespace) -> None:
    check_folder(options.output, ("validation.csv", "subjects.csv", "report.html", "run.json"), [options.manifest])
    with shown(options.progress) as progress:
        found = hierseg.validate_atlas(
            options.manifest, options.labels, method=options.segmenter, options=_keywords(options), folds=options.folds,
            scheduler=options.scheduler, workers=options.workers, threads=options.threads, progress=progress,
        )  # fmt: skip
    found.save(options.output)
    _say(f"Validated {len(found.summary)} structures. See {options.output / 'report.html'}")


def batch(options: Namespace) -> int:
    if "analysis_level" in options and not os.path.isdir(options.source):
        raise InputError(options.source, "it is not a folder", "Give a BIDS folder")
    with shown(options.progress) as progress:
        done = hierseg.batch(
            options.source, options.output, method=options.segmenter, options=_keywords(options), also=options.also or (),
            participants=options.participants, sessions=options.sessions, acquisitions=options.acquisitions,
            channels=options.channels, norms=options.norms, visits=options.visits,
            scheduler=options.scheduler, workers=options.workers, threads=options.threads, progress=progress,
        )  # fmt: skip
    for kind, count in kinds(done.warnings):
        print(one_line(f"Warning in {count} of the scans: {kind}"), file=sys.stderr)
    for subject, reason in done.failed.items():
        print(one_line(f"Failed: {subject}: {reason}"), file=sys.stderr)
    _say(
        f"{len(done.computed)} computed, {len(done.skipped)} already done, {len(done.failed)} failed. See {options.output / 'qc.html'}"
    )
    if done.failed:
        return 1
    return 0


def stats(options: Namespace) -> None:
    names = (
        "covariates",
        "categories",
        "covariate_table",
        "qc",
        "reference",
        "continuous",
        "time",
        "person",
        "relative",
        "structures",
        "regions",
        "correction",
    )
    found = hierseg.stats(options.table, options.by, **{name: getattr(options, name) for name in names})
    found.save(options.output)
    for note in found.notes:
        _say(note)
    _say(f"Made {len(found.tests)} tests. See {options.output / 'report.html'}")


def norms(options: Namespace) -> None:
    _say(f"{options.output} holds {hierseg.build_norms(options.batch, options.output, add=options.add)} subjects")


def measure(options: Namespace) -> None:
    _print(hierseg.measure(options.labels, options.volume))


def atlas_info(options: Namespace) -> None:
    atlas = hierseg.load_atlas(options.file)
    for name, value in atlas.info.items():
        _say(f"{name.replace('_', ' ')}: {value}")
    for number, name in atlas.names.items():
        _say(f"{number:>6}  {name}")


def _check_tree_output(options: Namespace) -> None:
    if options.force:
        check_tree_target(options.output)
    else:
        check_unedited(options.output, options.tree)


def tree_write(options: Namespace) -> None:
    _check_tree_output(options)
    hierseg.save_tree(hierseg.load_tree(options.tree, atlas=options.atlas, cortex=bool(options.cortex)), options.output)
    _say(f"Wrote {options.output}")


def tree_tune(options: Namespace) -> None:
    _check_tree_output(options)
    with shown(options.progress) as progress:
        tree = hierseg.tune_tree(
            options.manifest, labels=options.labels, threads=options.threads, progress=progress, **_keywords(options)
        )
    hierseg.save_tree(tree, options.output)
    _say(f"Wrote {options.output}")


def compare(options: Namespace) -> None:
    _print(hierseg.compare(options.result, options.reference))


def _print(rows: list[dict[str, Any]]) -> None:
    print_table(
        ({k: float(f"{v:.7g}") if isinstance(v, float) else v for k, v in row.items()} for row in rows), sys.stdout
    )


def _say(text: str) -> None:
    print(one_line(text))
