"""One person's visits, labelled together."""

import copy
import hashlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from hierseg.api import options
from hierseg.api.atlases import AtlasLike, atlas_settings, atlas_to_fit, denoises
from hierseg.api.catalogue import check_options
from hierseg.api.documenting import documented
from hierseg.api.preparing import Additions, lesion_frequency
from hierseg.api.result import Result
from hierseg.api.session import PathLike, Sources, read_scans, record, session
from hierseg.core.errors import InputError
from hierseg.core.result import Segmentation
from hierseg.core.run import Progress, stage, warn
from hierseg.core.sparse import Candidates
from hierseg.core.volume import Volume, scaling
from hierseg.fit.driver import Judged
from hierseg.fit.estimate import Estimate
from hierseg.fit.model import Fit
from hierseg.fit.quality import Quality
from hierseg.fit.scans import Scans
from hierseg.intensity.likeness import SAME_PERSON, likeness
from hierseg.io.output import RECORD, check_folder, result_folder
from hierseg.io.result_files import USUAL_FILES, write_record, write_tables
from hierseg.methods.cortex.tables import with_thickness
from hierseg.methods.lesions import finding
from hierseg.methods.lesions.table import with_table, without_lesions
from hierseg.methods.mrf.labeller import label_voxels
from hierseg.methods.outcome import fitted_segmentation
from hierseg.methods.visits import carrying, change, template
from hierseg.report.methods_text import run_methods
from hierseg.report.pictures import overlays, png
from hierseg.report.visits_page import visits_page

# Two visits whose intensities correlate less than this within the brain differ in contrast. A convention.
_LEAST_CORRELATION = 0.6
_MOST_VOXEL_RATIO = 1.3  # A larger ratio of voxel sizes is warned of. A convention.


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
    ) -> None:
        self.results = results
        self._tables, self._record, self._slices = tables, record, slices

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
        methods = run_methods(self.results[0]._segmentation, self.results[0]._record)
        report = visits_page(self._record, self._tables, self._slices, methods)
        with result_folder(root, self._record["inputs"]) as staging:
            for number, result in enumerate(self.results, 1):
                result.save(root / str(number))
            write_tables(self._tables, {"lesion_change.csv": change.LESION_COLUMNS}, staging)
            (staging / "report.html").write_text(report, "utf-8", errors="backslashreplace")
            write_record(self._record, staging)


def check_visits_folder(root: Path, count: int, inputs: Sequence[str], tables: Iterable[str] = ("change.csv",)) -> None:
    check_folder(root, (*tables, "report.html", RECORD), inputs)
    for number in range(1, count + 1):
        check_folder(root / str(number), USUAL_FILES, inputs)
    if (root / str(count + 1) / RECORD).exists():
        raise InputError(
            root, f"it holds an earlier result of more than {count} visits", "Choose another output folder"
        )


@documented
def visits(
    scans: Sequence[Sources],
    *,
    years: Sequence[float] | None = None,
    atlas: AtlasLike = None,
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
            volumes = _read(scans, years)
            loaded, additions = (
                atlas_to_fit(atlas),
                Additions.of(
                    volumes[0][0], cortex, lesions, lesion_threshold, intensity_model=intensity_model, surfaces=surfaces
                ),
            )
            for channels in volumes:
                additions.check(loaded, channels[0])
            order = _by_content(volumes)
            each = [Scans.of(volumes[n], denoise=denoises(loaded)) for n in order]
        with stage("Aligning the visits"):
            poses = template.poses(each)
            head = Scans.of(
                template.mean_head(each, poses, f"the mean of {volumes[order[0]][0].source} and its other visits"),
                align=False,
                denoise=denoises(loaded),
            )
        found: list[template.Visit] = []

        def sharpened(mean: Estimate, quality: Quality) -> Judged:
            with stage("Matching the visits"):
                found[:] = template.registered(
                    mean.scans, mean.scans.near(mean.warp, mean.atlas.vicinity, 4), each, poses
                )
                _warn_of_differences(mean, found)
                return replace(mean, scans=template.seen_by(mean.scans, mean.voxels, found)), quality

        fit, quality = additions.fit(loaded, head, first=sharpened)
        given = [carrying.around_the_brain(found[order.index(n)], fit) for n in range(len(order))]
        del each[:], found[:], head
        segmentations, tables, slices = _carried(fit, quality, given, additions, years)
    settings, times = atlas_settings(loaded) | additions.settings(), [float(year) for year in years] if years else None
    results = [
        Result(x, record("visits", channels, settings, run)) for x, channels in zip(segmentations, volumes, strict=True)
    ]
    return Visits(
        results,
        tables,
        record("visits", [x for channels in volumes for x in channels], settings, run) | {"years": times},
        slices,
    )


def _read(scans: Sequence[Sources], years: Sequence[float] | None) -> list[list[Volume]]:
    if not isinstance(scans, list | tuple) or len(scans) < 2:
        raise InputError("scans", "change needs two visits or more", 'Give a scan for each visit, or use "label"')
    if years is not None and (len(years) != len(scans) or len(set(years)) < 2 or not all(map(math.isfinite, years))):
        cause = f"{len(years)} were given for {len(scans)} visits" if len(years) != len(scans) else "they span no time"
        raise InputError("years", cause, "Give each visit's time in years, as in 0 1.5")
    volumes = [list(read_scans(scan)) for scan in scans]
    for channels in volumes:
        if len(channels) != len(volumes[0]):
            cause = f"its visit has {len(channels)} scans, and the first has {len(volumes[0])}"
            raise InputError(channels[0].source, cause, "Give the same contrasts for each visit")
    return volumes


def _by_content(volumes: Sequence[Sequence[Volume]]) -> list[int]:
    """An order that does not depend on the order given, so that not even rounding does."""
    keys = [hashlib.sha256(np.ascontiguousarray(channels[0].data, np.float32).data).digest() for channels in volumes]
    for number, key in enumerate(keys):
        if (earlier := keys.index(key)) < number:
            cause = f"it is the same scan as {volumes[earlier][0].source}"
            raise InputError(volumes[number][0].source, cause, "Give each visit once")
    return sorted(range(len(keys)), key=keys.__getitem__)


def _warn_of_differences(mean: Estimate, found: Sequence[template.Visit]) -> None:
    grid, first = mean.scans.grid, found[0].scans
    brain = mean.samples.subset(mean.prior_at(mean.warp(mean.samples.points_mm)).expected(mean.atlas.table.brain) > 0.9)
    for visit in found[1:]:
        pair = f"{visit.scans.first.source} and {first.first.source}"
        sizes = np.sort(visit.scans.first.spacing_mm) / np.sort(first.first.spacing_mm)
        if not likeness(_rigid(mean.scans, found[0]), _rigid(mean.scans, visit), grid.spacing_mm) >= SAME_PERSON:
            warn(f"{pair} do not look like one person. Do not use the change without checking the report.")
        elif not np.corrcoef(visit.at(brain), found[0].at(brain))[0, 1] > _LEAST_CORRELATION:
            warn(f"{pair} differ in contrast, which spoils the comparison. Give scans of one kind.")
        if max(sizes.max(), 1 / sizes.min()) > _MOST_VOXEL_RATIO:
            warn(f"{pair} differ in voxel size, which can look like change. Compare scans of one protocol.")


def _rigid(mean: Scans, visit: template.Visit) -> np.ndarray:
    """The visit on the mean head's working grid, without its deformation."""
    pose, grid = scaling(visit.scans.grid.spacing_mm) @ visit.warp.matrix, mean.grid
    return template.posed(visit.scans, pose, grid.shape, scaling(grid.spacing_mm), 0)


def _carried(
    fit: Fit, quality: Quality, given: Sequence[template.Visit], additions: Additions, years: Sequence[float] | None
) -> tuple[list[Segmentation], dict[str, list[dict[str, Any]]], list[bytes]]:
    """Each visit's segmentation, the tables of change, and each visit's picture."""
    labels, posterior = label_voxels(fit, options.NEIGHBOURS.default)
    whole = fitted_segmentation(fit, quality, labels, posterior)
    whole = without_lesions(whole) if fit.lesions is None and fit.atlas.source == "shipped" else whole
    maps, results, masks, slices = carrying.as_maps(fit, labels, posterior), [], [], []
    for visit in given:
        with stage("Carrying the labels to the visits"):
            if fit.lesions is not None:
                lesions, with_lesions = _own_lesions(fit, visit, posterior, additions.lesion_threshold)
                masks.append(lesions)
                maps = carrying.as_maps(fit, with_lesions.best(), with_lesions)
            result = carrying.carried(whole, fit, quality.cut, maps, visit)
            if fit.regions:
                surfaces = [own.moved(visit.to_world) for own in fit.regions.surfaces]
                result = replace(with_thickness(result, surfaces), gives_surfaces=additions.surfaces)
            results.append(result if fit.lesions is None else with_table(result))
            shown = replace(whole, backdrop=replace(whole.backdrop, data=_rigid(fit.scans, visit)))
            slices.append(png(np.hstack(list(overlays(shown, (0.5,)).values()))))
    tables = {"change.csv": change.change_rows(results, list(years) if years else None)}
    if further := change.further_rows(results, list(years) if years else None):
        tables["further_change.csv"] = further
    if masks:
        order = np.argsort(years).tolist() if years else list(range(len(given)))
        tables["lesion_change.csv"] = [
            row
            for a, b in pairwise(order)
            for row in change.lesion_rows(
                fit, masks[a], masks[b], b + 1, given[b].scans.grid.affine @ given[b].warp.matrix
            )
        ]
    return results, tables, slices


def _own_lesions(
    fit: Fit, visit: template.Visit, posterior: Candidates, threshold: float
) -> tuple[np.ndarray, Candidates]:
    """One visit's lesions at the mean head's voxels, and the mean head's posterior with those in place of its own."""
    alone = Fit.of(replace(fit.estimate, scans=template.seen_by(fit.scans, fit.voxels, [visit])))
    channel = finding.flair_channel(fit.estimate)
    assert channel is not None
    found = finding.above(fit, finding.probability(alone, channel, lesion_frequency()), threshold)
    return found, finding.placed(fit, posterior, found)
