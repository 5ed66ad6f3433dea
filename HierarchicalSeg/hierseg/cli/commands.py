"""What each command does with its parsed arguments."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import hierseg
from hierseg.api.atlases import check_atlas_target
from hierseg.api.catalogue import METHODS
from hierseg.cli.progress import shown
from hierseg.core.errors import one_line
from hierseg.io.output import check_folder
from hierseg.io.resources import sample_scan
from hierseg.io.result_files import USUAL_FILES
from hierseg.io.tables import print_table


def demo(options: Namespace) -> None:
    _segment(options, "label", [str(sample_scan())], {}, [])


def segment(options: Namespace) -> None:
    given = {option.name: getattr(options, option.name) for option in METHODS[options.segmenter].options}
    keywords = {name: value for name, value in given.items() if value is not None}
    _segment(options, options.segmenter, options.scans, keywords, options.also or [])


def _segment(options: Namespace, method: str, scans: list[str], keywords: dict[str, Any], also: Sequence[str]) -> None:
    read = [*scans, *(value for value in keywords.values() if isinstance(value, str))]
    check_folder(options.output, [*USUAL_FILES, *(f"{name}.nii.gz" for name in also)], read)
    with shown(options.progress) as progress:
        given = scans if METHODS[method].several_scans else scans[0]
        result = getattr(hierseg, method)(given, threads=options.threads, progress=progress, **keywords)
        if progress:
            progress("Writing", 0)
        result.save(options.output, also)
    _say(f"Labelled {len(result.names)} structures. See {options.output / 'report.html'}")


def atlas_build(options: Namespace) -> None:
    check_atlas_target(options.output)
    with shown(options.progress) as progress:
        atlas = hierseg.build_atlas(
            options.manifest, options.labels, numbers=options.numbers, mirror=not options.no_mirror,
            credit=options.credit, threads=options.threads, progress=progress,
        )  # fmt: skip
        atlas.save(options.output)
    _say(f"Wrote an atlas of {len(atlas.names)} labels to {options.output}")


def atlas_info(options: Namespace) -> None:
    atlas = hierseg.load_atlas(options.file)
    for name, value in atlas.info.items():
        _say(f"{name.replace('_', ' ')}: {value}")
    for number, name in atlas.names.items():
        _say(f"{number:>6}  {name}")


def compare(options: Namespace) -> None:
    _print(hierseg.compare(options.result, options.reference))


def _print(rows: list[dict[str, Any]]) -> None:
    print_table(({k: float(f"{v:.7g}") if isinstance(v, float) else v for k, v in row.items()} for row in rows), sys.stdout)


def _say(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(one_line(text).encode(encoding, "backslashreplace").decode(encoding))
