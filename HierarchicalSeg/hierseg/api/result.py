"""The result that users hold."""

import copy
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from hierseg.api.documenting import documented
from hierseg.core.checking import check_choice
from hierseg.core.result import Segmentation
from hierseg.io.files.output import result_folder
from hierseg.io.files.paths import PathLike
from hierseg.io.images.sitk import to_image
from hierseg.io.results.result_files import INTRACRANIAL, volume_rows, write_record, write_result
from hierseg.kernels.threads import meanwhile, thread_pool
from hierseg.report.run_report import run_report

_GROUPS = {"probabilities": "probability-", "node_regions": "region-", "subvolumes": "subvolume-"}


def map_names(segmentation: Segmentation, wanted: Iterable[str]) -> list[str]:
    """The further images that these names, or names of groups, stand for."""
    names = []
    for name in wanted:
        group = [offered for offered in segmentation.maps if name in _GROUPS and offered.startswith(_GROUPS[name])]
        if not group:
            check_choice("image", name, list(segmentation.maps))
        names += group or [name]
    return list(dict.fromkeys(names))


class Result:
    """A segmentation of one head. The segmenting functions make it, so do not construct one.

    Examples
    --------
    >>> result = hierseg.label("T1.nii.gz")
    >>> result.volumes["Left-Hippocampus"]
    >>> result.save("out", also=["uncertainty"])
    """

    def __init__(
        self, segmentation: Segmentation, record: dict[str, Any], files: dict[str, bytes] | None = None
    ) -> None:
        self._segmentation = segmentation
        self._record = {**record, "quality": segmentation.quality, "details": segmentation.details}
        self._files = files or {}

    @property
    def labels(self) -> Any:
        """A SimpleITK image of label numbers, on the first scan's grid."""
        return to_image(self._segmentation.labels)

    @property
    def names(self) -> dict[int, str]:
        """Each structure's name by its number."""
        return {s.label.id: s.label.name for s in self._segmentation.structures}

    @property
    def volumes(self) -> dict[str, float]:
        """Cubic millimetres by structure name, and "Intracranial volume" where the scan shows it."""
        volumes = {s.label.name: s.volume_mm3 for s in self._segmentation.structures}
        cavity = self._segmentation.intracranial_mm3
        if cavity is None:
            return volumes
        return {**volumes, INTRACRANIAL: cavity}

    @property
    def warnings(self) -> list[str]:
        """What the run warned of. Read these before you use the labels."""
        return list(self._record["warnings"])

    @property
    def details(self) -> dict[str, Any]:
        """The method's own findings, as run.json holds them: thresholds, components, or the tree's nodes."""
        return copy.deepcopy(self._segmentation.details)

    @property
    def tables(self) -> dict[str, list[dict[str, Any]]]:
        """The rows of each table that `save` writes, by its file name."""
        return {"volumes.csv": volume_rows(self._segmentation), **copy.deepcopy(self._segmentation.tables)}

    @documented
    def image(self, name: str) -> Any:
        """Compute a further image.

        Parameters
        ----------
        name : str
            Such as "uncertainty", "corrected", or "probability-17" for the probability of label 17.

        Returns
        -------
        SimpleITK image
            It lies on the first scan's grid.

        Raises
        ------
        %(input_error)s
        """
        check_choice("image", name, list(self._segmentation.maps))
        return to_image(self._segmentation.maps[name]())

    @documented
    def save(self, folder: PathLike, also: Iterable[str] = ()) -> None:
        """Write the labels, the tables and the report. If that fails, an earlier result in the folder stays as it was.

        Parameters
        ----------
        %(folder)s
        also : list of str
            Further images to write, by the names that `image` takes. "probabilities" stands for those of all labels.

        Raises
        ------
        %(input_error)s
        """
        if isinstance(also, str):
            also = [also]
        maps = map_names(self._segmentation, [*self._segmentation.always_saved, *also])
        with thread_pool(self._record["settings"]["threads"]):
            report = meanwhile(partial(run_report, self._segmentation, self._record))
            with result_folder(Path(folder), self._record["inputs"]) as staging:
                write_result(self._segmentation, self._record, self._files, maps, staging)
                (staging / "report.html").write_bytes(report().encode(errors="backslashreplace"))
                write_record(self._record, staging)

    def __repr__(self) -> str:
        return (
            f"<hierseg.Result of {self._record['method']}: {len(self.names)} structures, {len(self.warnings)} warnings>"
        )
