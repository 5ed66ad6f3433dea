"""How far `label` and its hottest kernels are from the limit that memory sets. Run it on an idle machine.

It labels Colin27 on one thread and times every kernel. A kernel's bytes are those of all the arrays that it is given, each
counted once in a pass over the voxels. The limit is the time in which this machine can copy that many bytes.
"""

import sys
import time
import timeit
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import hierseg
from hierseg.io.models.resources import sample_scan
from hierseg.kernels.threads import in_pieces


@dataclass
class Metered:
    """A kernel that adds up its time and its bytes."""

    kernel: Callable[..., Any]
    seconds: float = 0
    size: int = 0
    seen: set[tuple[int, int]] = field(default_factory=set)  # the address and size of each array in this pass

    def __call__(self, *arguments: Any) -> Any:
        arrays = {(array.ctypes.data, array.nbytes) for array in arguments if isinstance(array, np.ndarray)}
        self.size += sum(size for _, size in arrays - self.seen)
        self.seen |= arrays
        start = time.perf_counter()
        result = self.kernel(*arguments)
        self.seconds += time.perf_counter() - start
        return result


def bytes_per_second() -> float:
    """Read plus written, between arrays that are far larger than any cache."""
    source, target = np.ones(1 << 28, np.uint8), np.ones(1 << 28, np.uint8)
    return 2 * source.nbytes / min(timeit.repeat(lambda: np.copyto(target, source), number=1, repeat=5))


def metered_kernels() -> dict[str, Metered]:
    meters: dict[str, Metered] = {}

    def one_pass(*arguments: Any, **keywords: Any) -> Any:
        for meter in meters.values():
            meter.seen.clear()
        return in_pieces(*arguments, **keywords)

    for module in [module for name, module in sys.modules.items() if name.startswith("hierseg.")]:
        for name, value in list(vars(module).items()):
            if name == "in_pieces":
                setattr(module, name, one_pass)
            elif type(value).__name__ == "cython_function_or_method" and not name.startswith("_"):
                title = f"{value.__module__.rpartition('.')[2]}.{value.__name__}"
                setattr(module, name, meters.setdefault(title, Metered(value)))
    return meters


def main() -> None:
    hierseg.label(sample_scan(), threads=1)  # which imports all that the second run needs
    speed, meters, start = bytes_per_second(), metered_kernels(), time.perf_counter()
    hierseg.label(sample_scan(), threads=1)
    seconds = time.perf_counter() - start
    print(f"One thread copies {speed / 1e9:.1f} GB a second.")
    rows = sorted(((meter.seconds, meter.size, name) for name, meter in meters.items()), reverse=True)
    in_kernels, size = sum(row[0] for row in rows), sum(row[1] for row in rows)
    for spent, touched, name in [*rows[:5], (in_kernels, size, "all kernels"), (seconds, size, "the whole run")]:
        print(
            f"{name}: {spent:.2f} s for {touched / 1e6:,.0f} MB, which is {spent * speed / touched:.1f} times the limit"
        )


if __name__ == "__main__":
    main()
