"""The commands and their arguments."""

import argparse
from pathlib import Path
from typing import NoReturn

from hierseg.api.catalogue import METHODS, Method, Option
from hierseg.core.errors import InputError
from hierseg.core.version import __version__

_IMAGES = {
    "uncertainty": "the probability that each voxel's label is another one",
    "corrected": "the first scan without its bias field",
    "probabilities": "each structure's probability map",
    "node_regions": "each tree node's region",
}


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

    atlas = commands.add_parser("atlas", help="Build or describe an atlas").add_subparsers(required=True, metavar="COMMAND")
    build = _training(_command(atlas, "build", "Build an atlas from traced subjects", run="atlas_build"), "FILE")
    build.add_argument("--numbers", choices=("table", "freesurfer"), default="table", help="the numbers that results carry")
    build.add_argument("--no-mirror", action="store_true", help="do not count each subject left for right as well")
    build.add_argument("--credit", default="", metavar="TEXT", help="whose tracings these are; kept in the atlas")
    info = _command(atlas, "info", "Describe an atlas", run="atlas_info")
    info.add_argument("file", nargs="?", metavar="FILE", help="by default the shipped atlas")

    compare = _command(commands, "compare", "Compare two label maps by structure, as CSV")
    compare.add_argument("result", metavar="RESULT", help="a label map, or a result's folder")
    compare.add_argument("reference", metavar="REFERENCE")
    _threads(compare)
    return parser


def _command(commands: argparse._SubParsersAction, name: str, title: str, run: str = "") -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(name, help=title, description=title + ".", allow_abbrev=False)
    parser.set_defaults(run=run or name)
    return parser


def _threads(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--threads", type=int, metavar="N", help="by default one for each core")


def _computing(parser: argparse.ArgumentParser, output: str) -> argparse.ArgumentParser:
    parser.add_argument("-o", "--output", required=True, type=Path, metavar=output, help="where to write")
    _threads(parser)
    parser.add_argument("--progress", choices=("auto", "lines", "off"), default="auto", help="auto shows a bar on a terminal")
    return parser


def _training(parser: argparse.ArgumentParser, output: str) -> argparse.ArgumentParser:
    parser.add_argument("manifest", metavar="MANIFEST", help="a table with the columns subject, labels and image")
    parser.add_argument("--labels", required=True, metavar="TABLE", help="a table with the columns id and name")
    return _computing(parser, output)


def _method(parser: argparse.ArgumentParser, method: Method) -> None:
    parser.set_defaults(segmenter=method.name)
    help_text = "a NIfTI, NRRD, MetaImage or MGZ file, or a DICOM folder" + "; more are more channels" * method.several_scans
    parser.add_argument("scans", nargs="+" if method.several_scans else 1, metavar="SCAN", help=help_text)
    _computing(parser, "DIR")
    for option in method.options:
        _option(parser, option)
    for image in method.images:
        flag = "--" + image.replace("_", "-")
        parser.add_argument(flag, dest="also", action="append_const", const=image, help=f"also write {_IMAGES[image]}")


def _option(parser: argparse.ArgumentParser, option: Option) -> None:
    parser.add_argument(
        "--" + option.name.replace("_", "-"),
        type=float if option.kind == "number" else str,
        choices=option.choices if option.kind == "choice" else None,
        help=option.help + (f" (default: {option.default})" if option.default is not None else ""),
    )
