"""The entry point: runs a command, and turns whatever goes wrong into one line and an exit status."""

import io
import os
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Sequence
from typing import NoReturn

from hierseg.cli.parser import make_parser
from hierseg.core.errors import InputError, one_line


def main(arguments: Sequence[str] | None = None) -> int:
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):  # our matrices are small, and idle BLAS threads spin
        os.environ.setdefault(name, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the terminal cannot show
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, _interrupt)
    try:
        options = make_parser().parse_args(arguments)
        if options.run == "segment":
            _segment(options)
            return 0
        from hierseg.cli import commands

        return getattr(commands, options.run)(options) or 0
    except InputError as error:
        return _fail(str(error), 2)
    except KeyboardInterrupt:
        return _fail("stopped. Any earlier result is as it was.", 1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except MemoryError:
        return _fail("there is not enough memory. Close other programs, or give a smaller scan.", 1)
    except OSError as error:
        where = getattr(options, "output", None) or error.filename or "a file"
        return _fail(
            f"{where}: {error.strerror or error}. Any earlier result is as it was. Check the disk, and run again.", 1
        )


def _segment(options: Namespace) -> None:
    from hierseg.cli.process import prepare

    own_atlas, no_atlas = vars(options).get("atlas"), bool(vars(options).get("no_atlas"))
    atlas = prepare(options.segmenter, options.scans[0], options.threads, own_atlas, no_atlas)
    from hierseg.cli.commands import segment

    segment(options, atlas)


def _interrupt(*_: object) -> NoReturn:
    raise KeyboardInterrupt


def _fail(text: str, status: int) -> int:
    print(f"hierseg: {one_line(text)}", file=sys.stderr)
    return status
