"""The child process of a job. It runs without Slicer."""

import json
import os
import shutil
import sys
import threading
import time
from pathlib import Path

from HierarchicalSegLib.errors import wrong_kernels


def main(folder_name: str) -> None:
    folder = Path(folder_name)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    threading.Thread(target=_follow_parent, args=(_detached_input(), folder), daemon=True).start()
    from hierseg import InputError

    try:
        from HierarchicalSegLib.actions import ACTIONS

        request = json.loads((folder / "request.json").read_text())
        reply = ACTIONS[request.pop("action")](folder, **request)
    except InputError as error:
        reply = {"error": str(error)}
    except OSError as error:
        reply = {"error": f"{error}. Check that there is room on the disk."}
    except MemoryError:
        reply = {"error": "There is not enough memory. Close other programs, or crop the volume."}
    except ImportError as error:
        reply = {"error": wrong_kernels(error)}
    (folder / "reply.json").write_text(json.dumps(reply))
    sys.stdout.flush()
    os._exit(0)


def _detached_input() -> int:
    """A copy of standard input that never blocks, with the null device in its place.

    On Windows, SciPy's Fortran libraries cannot load while a read of standard input is pending.
    """
    copy, nothing = os.dup(0), os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    if sys.platform == "win32":
        import ctypes
        import msvcrt

        ctypes.windll.kernel32.SetStdHandle(-10, ctypes.c_void_p(msvcrt.get_osfhandle(0)))
    os.set_blocking(copy, False)
    return copy


def _follow_parent(pipe: int, folder: Path) -> None:
    """The pipe closes when Slicer cancels the job, or dies."""
    while True:
        try:
            if not os.read(pipe, 1):
                break
        except BlockingIOError:
            time.sleep(0.1)
        except OSError:
            break
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)
