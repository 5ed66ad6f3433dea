"""The commands and their arguments."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import NoReturn

from hierseg.api.catalogue import IMAGES, METHODS, OPTIONS, TUNING, VISITS, Method
from hierseg.core.errors import InputError
from hierseg.core.version import __version__
from hierseg.pipeline.options import CORTEX, Option


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(self.prog.removeprefix("hierseg").strip() or "command", message, f'See "{self.prog} --help"')


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="hierseg", description="Label the structures of a brain MRI. For research, not diagnosis.")
    parser.add_argument("--version", action="version", version=f"hierseg {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    _computing(_command(commands, "demo", "Label the sample scan"), "DIR")
    for method in METHODS.values():
        _method(_command(commands, method.name, method.title, run="segment"), method)

    visits = _computing(_command(commands, "visits", "Measure change between one person's visits"), "DIR")
    visits.add_argument(
        "scans", nargs="+", metavar="SCAN", help="one for each visit; join a visit's channels with commas"
    )
    visits.add_argument(
        "--years", nargs="+", type=float, metavar="T", help="each visit's time, for the change per year"
    )
    for option in (offered for offered in METHODS["label"].options if offered.name in VISITS):
        _option(visits, option)

    atlas = commands.add_parser("atlas", help="Build, test or describe an atlas").add_subparsers(
        required=True, metavar="COMMAND"
    )
    build = _training(_command(atlas, "build", "Build an atlas from traced subjects", run="atlas_build"), "FILE")
    build.add_argument(
        "--numbers", choices=("table", "freesurfer"), default="table", help="the numbers that results carry"
    )
    build.add_argument("--no-mirror", action="store_true", help="do not count each subject left for right as well")
    build.add_argument("--statistics-only", action="store_true", help="keep no subject's own brain, and so no fusion")
    build.add_argument("--credit", default="", metavar="TEXT", help="whose tracings these are; kept in the atlas")
    validate = _training(_command(atlas, "validate", "Test an atlas on its own subjects", run="atlas_validate"), "DIR")
    validate.add_argument("--folds", type=int, metavar="K", help="by default each subject is left out alone")
    _any_method(
        validate,
        without=(
            "atlas",
            "mask",
            "structure",
            "landmarks",
            "contrasts",
            "intensity_model",
            "cortex",
            "surfaces",
            "lesions",
            "lesion_threshold",
            "exclude",
        ),
    )
    _cluster(build)
    _cluster(validate)
    info = _command(atlas, "info", "Describe an atlas", run="atlas_info")
    info.add_argument("file", nargs="?", metavar="FILE", help="by default the shipped atlas")

    tree = commands.add_parser("tree", help="Write or tune a tree").add_subparsers(required=True, metavar="COMMAND")
    write = _command(
        tree, "write", "Write a shipped tree, an atlas's own or an EMSegment task as JSON", run="tree_write"
    )
    write.add_argument("-o", "--output", required=True, type=Path, metavar="FILE")
    tune = _computing(
        _command(tree, "tune", "Adapt a tree's weights and influences to traced scans", run="tree_tune"), "FILE"
    )
    tune.add_argument("manifest", metavar="MANIFEST", help="a table with the columns subject, image and labels")
    tune.add_argument(
        "--labels", metavar="TABLE", help="the tracings' label table, unless they use the atlas's numbers"
    )
    _option(write, CORTEX)
    for command in (write, tune):
        command.add_argument("--force", action="store_true", help="replace a tree even if it was edited")
    for option in (offered for offered in METHODS["parcellate"].options if offered.name in TUNING):
        _option(tune, option)
        if option.kind in ("atlas", "tree"):
            _option(write, option)

    compare = _command(commands, "compare", "Compare two label maps by structure, as CSV")
    compare.add_argument("result", metavar="RESULT", help="a label map, or a result's folder")
    compare.add_argument("reference", metavar="REFERENCE")
    _threads(compare)
    measure = _command(commands, "measure", "Each structure's statistics in a volume, or its time course, as CSV")
    measure.add_argument("labels", metavar="LABELS", help="a label map, or a result's folder")
    measure.add_argument("volume", metavar="VOLUME")
    _threads(measure)
    _studies(commands)
    return parser


def _studies(commands: argparse._SubParsersAction) -> None:
    batch = _computing(_command(commands, "batch", "Run a method on many scans"), "DIR")
    batch.add_argument("source", metavar="MANIFEST|BIDS_DIR")
    _any_method(batch)
    _images(batch, IMAGES)
    _cluster(batch)
    bids = _command(commands, "bids", "Run a method on a BIDS folder, as a BIDS App", run="batch")
    bids.add_argument("source", metavar="BIDS_DIR")
    bids.add_argument("output", type=Path, metavar="OUT", help="the folder of derivatives")
    bids.add_argument("analysis_level", choices=("participant",), help="the level of analysis")
    _computing(bids, None)
    bids.add_argument(
        "--n_cpus", "--n-cpus", "--nprocs", dest="threads", type=int, metavar="N", help="the same as --threads"
    )
    bids.add_argument(
        "--skip_bids_validator",
        "--skip-bids-validator",
        "--skip_bids_validation",
        "--skip-bids-validation",
        action="store_true",
        help="accepted as by other BIDS Apps; no validator is ever run",
    )
    _any_method(bids)
    _images(bids, IMAGES)
    _cluster(bids)
    for command in (batch, bids):
        for name, keyword in (
            ("participant", "participants"),
            ("session", "sessions"),
            ("acquisition", "acquisitions"),
        ):
            flags = f"--{name}-label", f"--{name}_label"
            command.add_argument(
                *flags, dest=keyword, nargs="+", default=(), metavar="LABEL", help="of a BIDS folder, only these"
            )
        command.add_argument(
            "--channels",
            nargs="+",
            default=(),
            choices=("T2w", "FLAIR", "PDw"),
            help="a BIDS session's further scans to use",
        )
        command.add_argument("--visits", action="store_true", help="label each person's visits together")
        command.add_argument("--norms", metavar="FILE", help="give each volume a z-score, by the columns age and sex")

    stats = _computing(_command(commands, "stats", "Compare groups in a table of volumes"), "DIR")
    stats.add_argument("table", metavar="VOLUMES_TABLE")
    stats.add_argument("--by", metavar="COLUMN", help="the column of groups, or of a measurement such as a score")
    stats.add_argument("--continuous", action="store_true", help="fit a slope on --by, even if it has few values")
    stats.add_argument("--reference", metavar="GROUP", help="the group that the others are compared with")
    stats.add_argument("--time", metavar="COLUMN", help="test change along this column of times or dates")
    stats.add_argument("--person", metavar="COLUMN", help="the column that says whose scan each row is")
    stats.add_argument("--covariates", nargs="+", default=(), metavar="COLUMN", help="adjust for these")
    stats.add_argument(
        "--categories", nargs="+", default=(), metavar="COLUMN", help="covariates whose numbers are codes"
    )
    stats.add_argument("--covariate-table", metavar="TABLE", help="further columns, joined by subject")
    stats.add_argument(
        "--qc", metavar="TABLE", help="the list that qc.html saves; the scans that it fails are left out"
    )
    stats.add_argument("--relative", action="store_true", help="as a percentage of the intracranial volume")
    stats.add_argument("--structures", nargs="+", default=(), metavar="COLUMN", help="by default all")
    stats.add_argument("--regions", nargs="+", default=(), metavar="NAME", help="those of the MANCOVA, without a side")
    stats.add_argument("--correction", choices=("fdr", "holm", "bonferroni"), default="fdr")

    norms = commands.add_parser("norms", help="Make norms from a batch").add_subparsers(
        required=True, metavar="COMMAND"
    )
    for name, title in (("build", "Make norms from a batch"), ("add", "Add a batch's subjects to norms")):
        command = _command(norms, name, title, run="norms")
        command.add_argument("batch", metavar="BATCH_DIR")
        command.add_argument("-o", "--output", required=True, type=Path, metavar="FILE")
        command.set_defaults(add=name == "add")


def _cluster(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="an existing Dask scheduler")
    parser.add_argument("--workers", type=int, metavar="N", help="how many local Dask workers to start")


def _any_method(parser: argparse.ArgumentParser, without: tuple[str, ...] = ()) -> None:
    parser.add_argument("--method", dest="segmenter", choices=METHODS, default="label")
    for option in (offered for offered in OPTIONS.values() if offered.name not in without):
        alias = ""
        if option.name == "method":
            alias = "classifier"
        _option(parser, option, alias)


def _command(commands: argparse._SubParsersAction, name: str, title: str, run: str = "") -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(name, help=title, description=title + ".", allow_abbrev=False)
    parser.set_defaults(run=run or name)
    return parser


def _threads(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--threads", type=int, metavar="N", help="by default one for each core")


def _computing(parser: argparse.ArgumentParser, output: str | None) -> argparse.ArgumentParser:
    if output:
        parser.add_argument("-o", "--output", required=True, type=Path, metavar=output, help="where to write")
    _threads(parser)
    parser.add_argument(
        "--progress", choices=("auto", "lines", "off"), default="auto", help="auto shows a bar on a terminal"
    )
    return parser


def _training(parser: argparse.ArgumentParser, output: str) -> argparse.ArgumentParser:
    parser.add_argument("manifest", metavar="MANIFEST", help="a table with the columns subject, labels and image")
    parser.add_argument("--labels", required=True, metavar="TABLE", help="a table with the columns id and name")
    return _computing(parser, output)


def _method(parser: argparse.ArgumentParser, method: Method) -> None:
    parser.set_defaults(segmenter=method.name)
    help_text = "a NIfTI, Analyze, NRRD, MetaImage or MGZ file, or a DICOM folder"
    scan_count: int | str = 1
    if method.several_scans:
        help_text += "; more are more channels"
        scan_count = "+"
    parser.add_argument("scans", nargs=scan_count, metavar="SCAN", help=help_text)
    _computing(parser, "DIR")
    for option in method.options:
        _option(parser, option)
    _images(parser, method.images)
    parser.add_argument("--norms", metavar="FILE", help="give each volume a z-score and a percentile")
    parser.add_argument("--age", type=float, metavar="YEARS", help="for the norms")
    parser.add_argument("--sex", metavar="F|M", help="for the norms")


def _images(parser: argparse.ArgumentParser, images: Iterable[str]) -> None:
    for image in images:
        flag = "--" + image.replace("_", "-")
        parser.add_argument(flag, dest="also", action="append_const", const=image, help=f"also write {IMAGES[image]}")


def _option(parser: argparse.ArgumentParser, option: Option, flag: str = "") -> None:
    flag = "--" + (flag or option.name.replace("_", "-"))
    if option.kind == "flag":
        parser.add_argument(flag, dest=option.name, action="store_true", default=None, help=option.help)
        return
    parse = {"number": float}.get(option.kind, str)
    allowed = None
    if option.kind == "choice":
        allowed = option.choices
    default = ""
    if option.default is not None:
        default = f" (default: {option.default})"
    parser.add_argument(
        flag,
        dest=option.name,
        type=parse,
        choices=allowed,
        help=option.help + default,
    )
