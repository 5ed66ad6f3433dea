"""Showing progress on standard error."""

import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from hierseg.core.run import Progress


@contextmanager
def shown(style: str) -> Iterator[Progress | None]:
    """A bar on a terminal; elsewhere nothing, or with "lines" a line such as `progress 0.50 Fitting the atlas`."""
    if style == "lines":
        yield lambda stage, fraction: print(f"progress {fraction:.2f} {stage}", file=sys.stderr, flush=True)
    elif style == "auto" and sys.stderr.isatty() and importlib.util.find_spec("tqdm"):
        from tqdm import tqdm
        from tqdm.contrib.logging import logging_redirect_tqdm

        with tqdm(total=1.0, leave=False, bar_format="{desc:<36}{bar:30} {elapsed}") as bar, logging_redirect_tqdm():

            def update(stage: str, fraction: float) -> None:
                bar.n = min(fraction, 1.0)
                bar.set_description_str(stage)

            yield update
    else:
        yield None
