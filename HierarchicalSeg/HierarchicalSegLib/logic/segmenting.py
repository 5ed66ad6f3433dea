"""Segmenting, from nodes to nodes, without a widget."""

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from HierarchicalSegLib.errors import HierarchicalSegError
from HierarchicalSegLib.logic import parts, segments
from HierarchicalSegLib.logic.parameters import Parameters
from HierarchicalSegLib.logic.task import Task, new_job
from hierseg.api.catalogue import METHODS

if TYPE_CHECKING:
    from HierarchicalSegLib.logic.outputs import Outputs


def _check_request(method: str, options: dict[str, Any], images: Sequence[str]) -> None:
    if method not in METHODS:
        raise HierarchicalSegError(f'There is no method "{method}". Use one of {", ".join(METHODS)}.')
    known = {option.name for option in METHODS[method].options} | {"threads"}
    if unknown := [*(set(options) - known), *(set(images) - set(METHODS[method].images))]:
        raise HierarchicalSegError(
            f'{method} has no "{unknown[0]}". It has {", ".join([*sorted(known), *METHODS[method].images])}.'
        )


class HierarchicalSegLogic:
    """For example:

    outputs = HierarchicalSegLogic().segment(volumeNode, "parcellate", tree="tissues")
    outputs.segmentation, outputs.tables["volumes"], outputs.warnings
    """

    def __init__(self) -> None:
        self._parameters = Parameters("HierarchicalSeg")
        self._show_3d_again: Callable[[Any], None] = self.show3D  # The panel does that without holding up the window.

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

        A `mask` is a label map, a markups ROI, a segmentation, or (segmentation, segment name); `landmarks` are a markups node.
        `output` is a segmentation node to fill. `images` name further volumes to make, such as "uncertainty".
        `norms` is a dict of the keywords of `hierseg.with_norms`.
        """
        from HierarchicalSegLib.logic import inputs, outputs

        scans = inputs.checked_scans(volumes)
        _check_request(method, options, images)
        if len(scans) > 1 and not METHODS[method].several_scans:
            raise HierarchicalSegError(f"{METHODS[method].title} takes one volume. Remove the further contrasts.")
        if output is not None and not output.IsA("vtkMRMLSegmentationNode"):
            raise HierarchicalSegError(
                f'"{output.GetName()}" is no segmentation. Select a segmentation node as the output.'
            )
        with new_job() as job:
            sent = inputs.send_options(job.folder, method, options, scans[0])
            files = [inputs.send_volume(job.folder, scan, scans[0]) for scan in scans]
            job.start("segment", method=method, scans=files, options=sent, images=list(images), norms=norms)

        def finish(reply: dict[str, Any]) -> "Outputs":
            was_in_3d = segments.in_3d(output)
            made = outputs.make_outputs(job.folder, reply, f"{scans[0].GetName()} {method}", scans[0], output)
            if was_in_3d:
                self._show_3d_again(output)
            return made

        return Task(job, [*scans, output], finish)

    def startSequence(
        self, volume: Any, method: str = "label", /, *, norms: Any = None, visits: bool = False, **options: Any
    ) -> "Task[Outputs]":
        """Run a method on every volume of the sequence that `volume` shows. The new segmentation follows the same browser.

        With `visits`, they are labelled together as one person's, and a further table gives the change.
        """
        from HierarchicalSegLib.logic import inputs, sequences

        (volume,) = inputs.checked_scans(volume)
        _check_request(method, options, ())
        if options.get("surfaces"):
            raise HierarchicalSegError("Surfaces cannot follow a sequence. Turn them off, or label one volume.")
        browser, sequence = sequences.of(volume)
        if not sequence:
            raise HierarchicalSegError(f'"{volume.GetName()}" is not part of a sequence. Select one that is.')
        with new_job() as job:
            sent = inputs.send_options(job.folder, method, options, volume)
            job.start(
                "sequence",
                frames=sequences.send(job.folder, sequence),
                method=method,
                options=sent,
                norms=norms,
                visits=visits,
            )
        name = f"{sequence.GetName()} {method}"
        return Task(job, [volume, browser, sequence], lambda reply: sequences.outputs(job.folder, reply, name, volume))

    def startTuneTree(self, manifest: Any, labels: Any = None, **options: Any) -> Task[dict[str, Any]]:
        """As `hierseg.tune_tree`. The task's result has the "tree" and the "warnings"."""
        sent = {name: os.fspath(v) if isinstance(v, os.PathLike) else v for name, v in options.items() if v is not None}
        with new_job() as job:
            table = None
            if labels:
                table = os.fspath(labels)
            job.start("tune", manifest=os.fspath(manifest), labels=table, options=sent)
        return Task(job, [], lambda reply: reply)

    def rerunNode(
        self,
        volumes: Any,
        segmentation: Any,
        tree: dict[str, Any],
        node: str,
        atlas: Any = None,
        fusion: str = "patches",
        **options: Any,
    ) -> list[str]:
        """Share the voxels that a node's segments hold now among its leaves in `tree`. Other segments stay as they are.

        Returns the warnings.
        """
        return self.startRerunNode(volumes, segmentation, tree, node, atlas, fusion, **options).result()

    def startRerunNode(
        self,
        volumes: Any,
        segmentation: Any,
        tree: dict[str, Any],
        node: str,
        atlas: Any = None,
        fusion: str = "patches",
        **options: Any,
    ) -> Task[list[str]]:
        from HierarchicalSegLib.logic import inputs, redividing
        from HierarchicalSegLib.logic.tree_model import TreeModel

        scans, model = inputs.checked_scans(volumes), TreeModel(tree)
        above = model.ancestors(node)
        if segmentation:
            old = segments.in_folder(segmentation, node)
        else:
            old = []
        if not above or not old:
            raise HierarchicalSegError(
                f'The result has no folder "{node}" to divide again. Press Apply to run the whole tree.'
            )
        options |= {"atlas": atlas or None, "fusion": fusion}
        _check_request("parcellate", options, ())
        with new_job() as job:
            job.start(
                "rerun",
                scans=[inputs.send_volume(job.folder, scan, scans[0]) for scan in scans],
                tree=tree,
                node=node,
                within=redividing.send_region(job.folder, segmentation, old, scans[0]),
                options=inputs.send_options(job.folder, "parcellate", options, scans[0]),
            )
        if model.node(node).get("children"):
            folders = [*above[1:], node]
        else:
            folders = above[1:]

        def finish(reply: dict[str, Any]) -> list[str]:
            with segments.one_redraw(segmentation):
                redividing.exchange(job.folder, reply, segmentation, old, folders)
                parts.record_change(
                    segmentation, f'The node "{node}" was then divided again by itself, after the tree was edited.'
                )
            return list(reply["warnings"])

        return Task(job, [*scans, segmentation], finish)

    def updateVolumes(self, segmentation: Any) -> list[str]:
        """Bring a result's tables and its report up to date with its segments. Returns the warnings."""
        return self.startUpdateVolumes(segmentation).result()

    def startUpdateVolumes(self, segmentation: Any) -> Task[list[str]]:
        from HierarchicalSegLib.logic import corrections

        with new_job() as job:
            job.start("remeasure", **corrections.request(job.folder, segmentation))
        seen = segments.fingerprint(segmentation)

        def finish(reply: dict[str, Any]) -> list[str]:
            corrections.take(segmentation, reply)
            segments.mark_measured(segmentation, seen)
            return list(reply["warnings"])

        return Task(job, [segmentation], finish)

    def setTightness(self, segmentation: Any, tightness: float) -> None:
        """Redraw the outline of an `exterior` result, from -1 (loose) to 1 (tight). Edits of its two segments are lost."""
        from HierarchicalSegLib.logic.tightness import redraw

        redraw(segmentation, tightness)

    def showFolder(self, segmentation: Any, name: str, visible: bool = True) -> None:
        """Show or hide all segments below a folder of the tree."""
        with segments.one_redraw(segmentation):
            for key in segments.in_folder(segmentation, name):
                segmentation.GetDisplayNode().SetSegmentVisibility(key, visible)

    def colourSurfaces(self, segmentation: Any, by: str) -> None:
        """Colour the surfaces that were made with a segmentation, by "region" or by "thickness"."""
        from HierarchicalSegLib.logic import models

        models.colour(parts.parts_of(segmentation), by)

    def show3D(self, segmentation: Any, visible: bool = True) -> None:
        from HierarchicalSegLib.logic.three_d import Showing

        if visible and not segments.in_3d(segmentation):
            Showing(segmentation).result()
        elif not visible:
            segmentation.RemoveClosedSurfaceRepresentation()
