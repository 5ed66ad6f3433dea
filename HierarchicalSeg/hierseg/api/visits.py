"""One person's visits, labelled together."""

import copy
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hierseg.api.atlases import AtlasLike, unwrapped
from hierseg.api.catalogue import check_options
from hierseg.api.documenting import documented
from hierseg.api.result import Result
from hierseg.core.run import Progress, session, stage
from hierseg.fit.scans import Scans
from hierseg.io.files.output import result_folder
from hierseg.io.files.paths import PathLike
from hierseg.io.results.result_files import write_record, write_tables
from hierseg.methods.visits import change
from hierseg.methods.visits.driver import fitted_together, labelled_together
from hierseg.pipeline import options
from hierseg.pipeline.additions import Additions
from hierseg.pipeline.atlases import atlas_settings, atlas_to_fit
from hierseg.pipeline.record import record
from hierseg.pipeline.scans import Sources
from hierseg.pipeline.visits import check_visits_folder, order_by_content, read_visits
from hierseg.report.methods_text import run_methods
from hierseg.report.pictures import overlays, png
from hierseg.report.visits_page import Shown, growth_picture, visits_page


class Visits:
    """What `visits` found.

    Attributes
    ----------
    results : list of Result
        One for each visit, in the order given, on that visit's own grid.

    Examples
    --------
    >>> found = hierseg.visits(["2024.nii.gz", "2026.nii.gz"])
    >>> found.tables["change.csv"][0]["change_percent"]
    """

    def __init__(
        self,
        results: list[Result],
        tables: dict[str, list[dict[str, Any]]],
        record: dict[str, Any],
        slices: list[bytes],
        growth: bytes,
    ) -> None:
        self.results = results
        self._tables, self._record, self._slices, self._growth = tables, record, slices, growth

    @property
    def tables(self) -> dict[str, list[dict[str, Any]]]:
        """The rows of change.csv; with cortex or lesions those of further_change.csv; and with lesions those of lesion_change.csv."""
        return copy.deepcopy(self._tables)

    @property
    def warnings(self) -> list[str]:
        """What the run warned of."""
        return list(self._record["warnings"])

    @documented
    def save(self, folder: PathLike) -> None:
        """Write each visit's files to the folders 1, 2 and so on, and the tables of change and a report beside them.

        Parameters
        ----------
        %(folder)s

        Raises
        ------
        %(input_error)s
        """
        root = Path(folder)
        check_visits_folder(root, len(self.results), self._record["inputs"], self._tables)
        with result_folder(root, self._record["inputs"]) as staging:
            for number, result in enumerate(self.results, 1):
                result.save(root / str(number))
            self._write_change(staging, [str(number) for number in range(1, len(self.results) + 1)])

    def _save_change(self, folder: Path, places: Sequence[str]) -> None:
        """For a batch, which keeps the visits' own files at these places, relative to the folder."""
        with result_folder(folder, self._record["inputs"]) as staging:
            self._write_change(staging, places)

    def _write_change(self, staging: Path, places: Sequence[str]) -> None:
        methods = run_methods(self.results[0]._segmentation, self.results[0]._record)
        confidences = [result._record["quality"]["confidence"] for result in self.results]
        shown = [Shown(*own) for own in zip(places, self._slices, confidences, strict=True)]
        report = visits_page(self._record, self._tables, shown, self._growth, methods)
        write_tables(self._tables, {"lesion_change.csv": change.LESION_COLUMNS}, staging)
        (staging / "report.html").write_text(report, "utf-8", errors="backslashreplace")
        write_record(self._record, staging)


@documented
def visits(
    scans: Sequence[Sources],
    *,
    years: Sequence[float] | None = None,
    atlas: AtlasLike = None,
    contrasts: str | None = None,
    intensity_model: str = options.INTENSITY_MODEL.default,
    cortex: bool = False,
    surfaces: bool = False,
    lesions: bool = False,
    lesion_threshold: float = options.LESION_THRESHOLD.default,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Visits:
    """Label one person's visits together, and measure each structure's change.

    Parameters
    ----------
    scans : list
        For each visit a path or a SimpleITK image, or a list of them for several contrasts.
    years : list of float, optional
        Each visit's time. Without it, the visits are taken to be in order.
    %(options)s
    %(threads)s
    %(progress)s

    Returns
    -------
    Visits
        A `Result` for each visit, and the tables of change.

    Raises
    ------
    %(input_error)s

    References
    ----------
    %(template)s

    %(change)s

    Examples
    --------
    >>> hierseg.visits(["2024.nii.gz", "2026.nii.gz"], years=[0, 2]).save("out")
    """
    check_options(locals())
    with session(threads, progress) as run:
        with stage("Reading"):
            volumes, loaded = read_visits(scans, years, contrasts), atlas_to_fit(unwrapped(atlas))
            additions = Additions.of(cortex, lesions, lesion_threshold, None, intensity_model, surfaces)
            for channels in volumes:
                additions.check(loaded, channels[0])
            order = order_by_content(volumes)
        fit, quality, matched = fitted_together(
            [Scans.of(volumes[n]) for n in order], lambda head, mend: additions.fit(loaded, head, first=mend)
        )
        times = None
        if years:
            times = [float(year) for year in years]
        given = [matched[n] for n in np.argsort(order)]
        found = labelled_together(fit, quality, given, times, additions.surfaces, additions.finder)
        slices = [png(np.hstack(list(overlays(shown, (0.5,)).values()))) for shown in found.aligned]
        growth = growth_picture(found.aligned[0], found.growth)
    settings = atlas_settings(loaded) | additions.settings()
    results = [
        Result(x, record("visits", channels, settings, run)) for x, channels in zip(found.results, volumes, strict=True)
    ]
    return Visits(
        results,
        found.tables,
        record("visits", [x for channels in volumes for x in channels], settings, run) | {"years": times},
        slices,
        growth,
    )
