"""Segmenting, from nodes to nodes, without a widget."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import slicer

from HierarchicalSegLib import segments
from HierarchicalSegLib.errors import HierarchicalSegError, plain_errors
from HierarchicalSegLib.parameters import Parameters
from HierarchicalSegLib.task import Task, new_job
from hierseg.api.catalogue import METHODS

if TYPE_CHECKING:
    from HierarchicalSegLib.outputs import Outputs


class HierarchicalSegLogic:
    """For example:

    outputs = HierarchicalSegLogic().segment(volumeNode, "parcellate", tree="tissues")
    outputs.segmentation, outputs.tables["volumes"], outputs.warnings
    """

    def __init__(self) -> None:
        self._parameters = Parameters("HierarchicalSeg")
        self._fit: tuple[object, bytes] = (None, b"")  # of the last parcellation, with what it was made from

    def getParameterNode(self) -> Any:
        return self._parameters.node

    def segment(self, volumes: Any, method: str = "label", /, **keywords: Any) -> "Outputs":
        """Run a method and wait for it. The keywords are those of `startSegment`."""
        return self.startSegment(volumes, method, **keywords).result()

    def startSegment(
        self,
        volumes: Any,
        method: str = "label",
        /,
        *,
        output: Any = None,
        images: Sequence[str] = (),
        norms: Any = None,
        **options: Any,
    ) -> "Task[Outputs]":
        """`volumes` is a volume node, or a list of contrasts. `options` are those of the `hierseg` function of that name.

        A `mask` is a label map, a segmentation, or (segmentation, segment name); `landmarks` are a markups node.
        `output` is a segmentation node to fill. `images` name further volumes to make, such as "uncertainty".
        `norms` is a dict of the keywords of `hierseg.with_norms`.
        """
        from HierarchicalSegLib import inputs, outputs

        if method not in METHODS:
            raise HierarchicalSegError(f'There is no method "{method}". Use one of {", ".join(METHODS)}.')
        scans, known = inputs.checked_scans(volumes), {option.name for option in METHODS[method].options} | {"threads"}
        if unknown := [*(set(options) - known), *(set(images) - set(METHODS[method].images))]:
            raise HierarchicalSegError(
                f'{method} has no "{unknown[0]}". It has {", ".join([*sorted(known), *METHODS[method].images])}.'
            )
        if len(scans) > 1 and not METHODS[method].several_scans:
            raise HierarchicalSegError(f"{METHODS[method].title} takes one volume. Remove the further contrasts.")
        if output is not None and not output.IsA("vtkMRMLSegmentationNode"):
            raise HierarchicalSegError(
                f'"{output.GetName()}" is no segmentation. Select a segmentation node as the output.'
            )
        sent = {name: os.fspath(v) if isinstance(v, os.PathLike) else v for name, v in options.items() if v is not None}
        source = self._source(scans, sent.get("atlas"), sent.get("fusion", "patches"))
        with new_job() as job:
            if "mask" in sent:
                sent["mask"] = inputs.send_mask(job.folder, sent["mask"], scans[0])
            if hasattr(sent.get("landmarks"), "IsA"):
                sent["landmarks"] = inputs.points_of(sent["landmarks"], scans[0])
            hidden = ["margin", "sides"] * (method == "exterior")
            files = [inputs.send_volume(job.folder, scan, scans[0]) for scan in scans]
            job.start("segment", method=method, scans=files, options=sent, images=[*images, *hidden], norms=norms)

        def finish(reply: dict[str, Any]) -> "Outputs":
            made = outputs.make_outputs(job.folder, reply, f"{scans[0].GetName()} {method}", scans[0], output)
            for name in hidden:
                made.images.pop(name).SetHideFromEditors(True)
            if method == "parcellate":
                self._fit = source, (job.folder / "fit.npz").read_bytes()
            return made

        return Task(job, [*scans, output], finish)

    def rerunNode(
        self,
        volumes: Any,
        segmentation: Any,
        tree: dict[str, Any],
        node: str,
        atlas: Any = None,
        fusion: str = "patches",
    ) -> list[str]:
        """Share the voxels that a node's segments hold now among its leaves in `tree`. Other segments stay as they are.

        Returns the warnings.
        """
        return self.startRerunNode(volumes, segmentation, tree, node, atlas, fusion).result()

    def startRerunNode(
        self,
        volumes: Any,
        segmentation: Any,
        tree: dict[str, Any],
        node: str,
        atlas: Any = None,
        fusion: str = "patches",
    ) -> Task[list[str]]:
        from HierarchicalSegLib import inputs, outputs
        from HierarchicalSegLib.tree_model import TreeModel

        scans, model, atlas = inputs.checked_scans(volumes), TreeModel(tree), atlas and os.fspath(atlas)
        above, old = model.ancestors(node), segments.in_folder(segmentation, node) if segmentation else []
        if not above or not old:
            raise HierarchicalSegError(
                f'The result has no folder "{node}" to divide again. Press Apply to run the whole tree.'
            )
        with new_job() as job:
            if self._fit[0] == self._source(scans, atlas, fusion):
                (job.folder / "fit.npz").write_bytes(self._fit[1])
            within = inputs.send(job.folder, node, *inputs.segment_numbers(segmentation, old, scans[0]))
            files = [inputs.send_volume(job.folder, scan, scans[0]) for scan in scans]
            job.start("rerun", scans=files, atlas=atlas, fusion=fusion, tree=tree, node=node, within=within)

        def finish(reply: dict[str, Any]) -> list[str]:
            new, present = outputs.read_segments(job.folder, reply), segmentation.GetSegmentation()
            gone = [own for own in old if present.GetSegment(own)]
            dropped = {segments.about(present.GetSegment(own)).get("id", -1) for own in gone}
            place = min((present.GetSegmentIndex(own) for own in gone), default=0)
            modifying = segmentation.StartModify()
            for own in gone:
                present.RemoveSegment(own)
            for offset, own in enumerate(new.GetSegmentIDs()):
                segments.move_into(
                    new.GetSegment(own), [*above[1:], node] if model.node(node).get("children") else above[1:]
                )
                name = present.GenerateUniqueSegmentID() if present.GetSegment(own) else own
                present.AddSegment(new.GetSegment(own), name)
                present.SetSegmentIndex(name, place + offset)
            segmentation.EndModify(modifying)
            outputs.set_volumes(segmentation, dropped, reply["tables"]["volumes"])
            return list(reply["warnings"])

        return Task(job, [*scans, segmentation], finish)

    def setTightness(self, segmentation: Any, tightness: float) -> None:
        """Redraw the outline of an `exterior` result, from -1 (loose) to 1 (tight). Edits of its two segments are lost."""
        from HierarchicalSegLib import outputs

        margin, sides = (outputs.part_named(segmentation, name) for name in ("margin", "sides"))
        if not (margin and sides):
            raise HierarchicalSegError(f'"{segmentation.GetName()}" is not a cerebral exterior. Run that method first.')
        with plain_errors():
            from hierseg.methods.exterior.outline import outline

        labels, rows = outline(slicer.util.arrayFromVolume(margin), slicer.util.arrayFromVolume(sides), tightness), []
        for number in (1, 2):
            if segment := segmentation.GetSegmentation().GetSegment(f"Segment_{number}"):
                inside = (labels == number).astype("uint8")
                slicer.util.updateSegmentBinaryLabelmapFromArray(inside, segmentation, f"Segment_{number}", margin)
                x, y, z = margin.GetSpacing()
                rows.append({"id": number, "name": segment.GetName(), "volume_mm3": float(inside.sum() * x * y * z)})
        outputs.set_volumes(segmentation, {1, 2}, rows)

    def showFolder(self, segmentation: Any, name: str, visible: bool = True) -> None:
        """Show or hide all segments below a folder of the tree."""
        for own in segments.in_folder(segmentation, name):
            segmentation.GetDisplayNode().SetSegmentVisibility(own, visible)

    def show3D(self, segmentation: Any, visible: bool = True) -> None:
        if visible:
            segmentation.CreateClosedSurfaceRepresentation()
        else:
            segmentation.RemoveClosedSurfaceRepresentation()

    @staticmethod
    def _source(scans: Sequence[Any], atlas: str | None, fusion: str) -> object:
        """Changes whenever a fit would."""
        placed = [
            (
                s.GetID(),
                s.GetImageData().GetMTime(),
                s.GetMTime(),
                s.GetParentTransformNode() and s.GetParentTransformNode().GetMTime(),
            )
            for s in scans
        ]
        return placed, atlas, fusion, os.path.getmtime(atlas) if atlas and os.path.exists(atlas) else None
