"""The child process of a job. It runs without Slicer."""

import json
import os
import shutil
import sys
import threading
from pathlib import Path

from HierarchicalSegLib.errors import wrong_kernels


def main(folder_name: str) -> None:
    folder = Path(folder_name)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from hierseg import InputError

    try:
        from HierarchicalSegLib.actions import ACTIONS

        threading.Thread(target=_follow_parent, args=(folder,), daemon=True).start()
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


def _follow_parent(folder: Path) -> None:
    """Standard input closes when Slicer cancels the job, or dies."""
    os.read(0, 1)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)
