"""A worker's action that brings a result's tables and its report up to date with its segments."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import hierseg
from HierarchicalSegLib.logic.packing import packed
from HierarchicalSegLib.worker.transfer import Reply, Sent, load, progress, tables_of
from hierseg.core.errors import listed
from hierseg.core.labels import Label
from hierseg.core.measures import FURTHER_SCORES
from hierseg.core.result import Measured
from hierseg.core.run import session, stage, warn
from hierseg.io.results.result_files import INTRACRANIAL
from hierseg.methods.recount import Rows, Segment, recounted
from hierseg.report.run_report import run_report

_FOLLOWING = ("volumes", "cortex", "lesions", Path(FURTHER_SCORES).stem)  # the tables that follow the segments


def remeasure(
    folder: Path,
    scan: Sent,
    layers: list[Sent],
    segments: list[dict[str, Any]],
    tables: dict[str, Rows],
    made: dict[str, Any] | None,
) -> Reply:
    """`made` is what the run stored: its "record", its "norms" and its "tree". Earlier releases stored none."""
    with session(None, progress) as run, stage("Measuring"):
        before = {row["id"]: row for row in tables["volumes"]}
        cavity = next((row["volume_mm3"] for row in tables["volumes"] if row["name"] == INTRACRANIAL), None)
        further = {f"{title}.csv": rows for title, rows in tables.items() if title != "volumes"}
        further.pop(FURTHER_SCORES, None)
        if made and "lesions.csv" in made["tables"]:  # A table with no rows has no node.
            further.setdefault("lesions.csv", [])
        own = [_segment(facts, before.get(str(facts["id"])) if facts["ours"] else None) for facts in segments]
        result = recounted(load(folder, scan), [load(folder, sent) for sent in layers], own, cavity, further)
        for title in tables:
            if title not in _FOLLOWING:
                warn(f'The table "{title}" is from before the segments were changed. Only a new run measures it.')
        if not made:
            warn("An earlier release made this result, so its report and any z-scores cannot be brought up to date.")
    if not made:
        return {"tables": tables_of(result), "warnings": run.warnings}
    record = made["record"] | {"warnings": made["record"]["warnings"] + run.warnings}
    if by_hand := [x.label.name for x in result.structures if "by hand" in x.note]:
        change = f"These were then corrected or added by hand in 3D Slicer, and measured again: {listed(by_hand, 12)}."
        record["changes"] = [*record.get("changes", ()), change]
    record["notes"] = [*record["notes"], *record.get("changes", ())]
    whole = hierseg.Result(replace(result, quality=record["quality"], details=record["details"]), record)
    if made["norms"]:
        whole.tree = made["tree"]  # type: ignore[attr-defined]  # Norms of the first release are recognised by it.
        whole = hierseg.with_norms(whole, **made["norms"])
    report = run_report(whole._segmentation, whole._record).encode(errors="backslashreplace")
    return {"tables": tables_of(whole._segmentation), "warnings": run.warnings, "report": packed(report)}


def _segment(facts: dict[str, Any], row: dict[str, Any] | None) -> Segment:
    label = Label(facts["id"], facts["name"], facts["tissue"], facts["freesurfer_id"], tuple(facts["color"]))
    before = None
    if row:
        mm3 = row["volume_mm3"]
        before = Measured(label, mm3, row["partial_volume_mm3"] or mm3, row["cut"] == "yes", note=row.get("note") or "")
    return Segment(label, facts["layer"], facts["value"], before)
