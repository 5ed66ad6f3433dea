"""Rows of values as table nodes, and back."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import vtk

from HierarchicalSegLib.logic.parts import ROLE, add_part, part_named, parts_of

Rows = Sequence[Mapping[str, Any]]


def fill_table(node: Any, rows: Rows) -> Any:
    table = vtk.vtkTable()
    for name in rows[0]:
        cells = [row[name] for row in rows]
        numeric = name != "id" and any(isinstance(cell, int | float) for cell in cells)
        if numeric:
            column = vtk.vtkDoubleArray()
        else:
            column = vtk.vtkStringArray()
        column.SetName(name)
        for cell in cells:
            if not numeric:
                column.InsertNextValue(_text(cell))
            elif cell is None:
                column.InsertNextValue(float("nan"))
            else:
                column.InsertNextValue(cell)
        table.AddColumn(column)
    node.SetAndObserveTable(table)
    node.SetUseColumnTitleAsColumnHeader(True)
    return node


def rows_of(node: Any) -> list[dict[str, Any]]:
    """With None for a number that is missing."""
    table = node.GetTable()
    columns = [table.GetColumn(n) for n in range(table.GetNumberOfColumns())]

    def cell(value: Any) -> Any:
        if isinstance(value, float) and math.isnan(value):
            return None
        return value

    return [{own.GetName(): cell(own.GetValue(n)) for own in columns} for n in range(table.GetNumberOfRows())]


def tables_of(segmentation: Any) -> dict[str, Any]:
    """A result's table nodes by title, without those that only feed its plot."""
    found = [part for part in parts_of(segmentation) if part.IsA("vtkMRMLTableNode") and part.GetAttribute(ROLE)]
    return {part.GetAttribute(ROLE): part for part in found}


def set_table(segmentation: Any, title: str, rows: Rows) -> Any:
    """It is locked, since a stray key in Slicer's table view would change a number."""
    node = part_named(segmentation, title) or add_part(segmentation, "vtkMRMLTableNode", title)
    node.SetAttribute(ROLE, title)
    node.SetLocked(True)
    return fill_table(node, rows)


def set_volumes(segmentation: Any, dropped: set[int], rows: Rows) -> None:
    """In the segmentation's table, put these rows in place of those of the `dropped` labels."""
    node = part_named(segmentation, "volumes")
    if node is None:
        return
    old = rows_of(node)
    kept = [row for row in old if str(row["id"]) not in map(str, dropped)]
    new = [{name: row.get(name) for name in old[0]} for row in rows if row["id"] is not None]
    fill_table(node, sorted([*kept, *new], key=lambda row: row["id"] == ""))


def _text(cell: object) -> str:
    if cell is None:
        return ""
    return str(cell)
