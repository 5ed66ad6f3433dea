"""Building, checking and inspecting atlases, without a widget."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import slicer

from HierarchicalSegLib.errors import HierarchicalSegError
from HierarchicalSegLib.logic import segments
from HierarchicalSegLib.logic.parameters import Parameters, offer_atlas
from HierarchicalSegLib.logic.task import Task, new_job

if TYPE_CHECKING:
    from HierarchicalSegLib.logic.outputs import Outputs


class AtlasBuilderLogic:
    """For example:

    AtlasBuilderLogic().build([(volume1, segmentation1), (volume2, segmentation2)], "my.hsatlas")

    `cases` is always a list of such pairs, where a list of contrasts may stand for a volume; or the path of a manifest
    or a folder, with the path of its label table as `labels`. Each method has a twin, such as `startBuild`, that does
    not wait.
    """

    def getParameterNode(self) -> Any:
        return Parameters("AtlasBuilder").node

    def check(self, cases: Any, labels: Any = None) -> dict[str, Any]:
        """Read every case, and return the numbers of subjects, labels and channels, and the warnings."""
        return self.startCheck(cases, labels).result()

    def build(
        self, cases: Any, path: Any, labels: Any = None, mirror: bool = True, keep_scans: bool = True
    ) -> dict[str, Any]:
        """Build the atlas, save it, and offer it in the HierarchicalSeg panel. Returns its info, and the warnings."""
        return self.startBuild(cases, path, labels, mirror, keep_scans).result()

    def validate(self, cases: Any, labels: Any = None, method: str = "label", folds: int | None = None) -> Any:
        """A table node of each structure's accuracy, leaving out one subject at a time, or one of `folds` groups."""
        return self.startValidate(cases, labels, method, folds).result()

    def inspect(self, atlas: Any = None, priors: bool = False) -> "Outputs":
        """An atlas's likeliest labels as a segmentation, and on request its priors as volumes."""
        return self.startInspect(atlas, priors).result()

    def startCheck(self, cases: Any, labels: Any = None) -> Task[dict[str, Any]]:
        with new_job() as job:
            training, warnings = _training(job.folder, cases, labels)
            job.start("check", training=training)
        return Task(job, [], lambda reply: reply | {"warnings": warnings + reply["warnings"]})

    def startBuild(
        self, cases: Any, path: Any, labels: Any = None, mirror: bool = True, keep_scans: bool = True
    ) -> Task[dict[str, Any]]:
        if not path:
            raise HierarchicalSegError("The atlas has no file name. Choose where to save it.")
        target = os.path.abspath(os.path.expanduser(path))
        with new_job() as job:
            training, warnings = _training(job.folder, cases, labels)
            job.start("build", training=training, path=target, mirror=mirror, keep_scans=keep_scans)

        def finish(reply: dict[str, Any]) -> dict[str, Any]:
            offer_atlas(target)
            return {**reply["info"], "path": target, "warnings": warnings + reply["warnings"]}

        return Task(job, [], finish)

    def startValidate(
        self, cases: Any, labels: Any = None, method: str = "label", folds: int | None = None
    ) -> Task[Any]:
        from HierarchicalSegLib.logic.tables import fill_table

        with new_job() as job:
            training, warnings = _training(job.folder, cases, labels)
            job.start("validate", training=training, method=method, folds=folds)

        def finish(reply: dict[str, Any]) -> Any:
            scene = slicer.mrmlScene
            table = scene.AddNewNodeByClass("vtkMRMLTableNode", scene.GenerateUniqueName("Atlas validation"))
            table.SetAttribute("HierarchicalSeg.warnings", "\n".join(warnings + reply["warnings"]))
            return fill_table(table, reply["rows"])

        return Task(job, [], finish)

    def startInspect(self, atlas: Any = None, priors: bool = False) -> "Task[Outputs]":
        from HierarchicalSegLib.logic.outputs import make_outputs

        with new_job() as job:
            job.start("inspect", atlas=atlas and os.path.expanduser(atlas), priors=priors)
        name = "Shipped atlas"
        if atlas:
            name = Path(atlas).stem
        return Task(job, [], lambda reply: make_outputs(job.folder, reply, name))


def _training(folder: Path, cases: Any, labels: Any) -> tuple[dict[str, Any], list[str]]:
    if not cases:
        raise HierarchicalSegError("There are no training cases. Add some, or choose a manifest or a folder.")
    if not isinstance(cases, str | os.PathLike):
        return _from_scene(folder, cases)
    if os.path.isdir(cases):
        beside = Path(cases)
    else:
        beside = Path(cases).parent
    table = labels or next(
        (path for path in (beside / f"labels.{end}" for end in ("tsv", "csv", "txt", "ctbl")) if path.exists()), None
    )
    if not table:
        raise HierarchicalSegError(f"{beside} holds no labels.tsv or labels.csv. Choose the label table.")
    return {"manifest": os.fspath(cases), "labels": os.fspath(table)}, []


def _key(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", name.casefold())) or name


def _from_scene(folder: Path, cases: Any) -> tuple[dict[str, Any], list[str]]:
    """Segments are matched by name, whatever their case and punctuation."""
    import numpy as np

    from HierarchicalSegLib.logic import inputs

    table: dict[str, dict[str, Any]] = {}
    sent, held = [], []
    for number, (volumes, segmentation) in enumerate(cases, 1):
        scans = inputs.checked_scans(volumes)
        if segmentation is None or not segmentation.IsA("vtkMRMLSegmentationNode"):
            raise HierarchicalSegError(f'The case "{scans[0].GetName()}" has no segmentation. Select one for it.')
        ids = list(segmentation.GetSegmentation().GetSegmentIDs())
        traced_segments = [segmentation.GetSegmentation().GetSegment(key) for key in ids]
        for segment in traced_segments:
            if _key(segment.GetName()) not in table:
                table[_key(segment.GetName())] = _row(segment, {row["id"] for row in table.values()})
        numbers, affine = inputs.segment_numbers(segmentation, ids, scans[0])
        lookup = np.array([0, *(table[_key(segment.GetName())]["id"] for segment in traced_segments)], np.int32)
        subject = f"{number} {segmentation.GetName()}"
        images = [inputs.send_volume(folder, scan, scans[0]) for scan in scans]
        sent.append(
            {"subject": subject, "labels": inputs.send(folder, subject, lookup[numbers], affine), "images": images}
        )
        held.append((segmentation.GetName(), {_key(segment.GetName()) for segment in traced_segments}))
    warnings = [
        f'"{name}" has no segment named {", ".join(table[key]["name"] for key in table if key not in keys)}. Check the names.'
        for name, keys in held
        if keys != set(table)
    ]
    return {"cases": sent, "labels": list(table.values())}, warnings


def _row(segment: Any, taken: set[int]) -> dict[str, Any]:
    """A segment of one of our results keeps its number and its tissue."""
    about = segments.about(segment)
    wanted = about.get("id") or segment.GetLabelValue()
    if wanted not in taken:
        number = wanted
    else:
        number = max(taken) + 1
    tissue = ""
    if about.get("name") == segment.GetName():
        tissue = about.get("tissue", "")
    return {
        "id": number,
        "name": segment.GetName(),
        "tissue": tissue,
        "color": "#" + bytes(round(255 * c) for c in segment.GetColor()).hex(),
    }
