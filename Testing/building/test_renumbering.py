"""Label tables in FreeSurfer's numbers."""

import numpy as np

from hierseg.building.renumbering import Renumbering
from hierseg.core.labels import Label, LabelTable
from hierseg.core.run import running
from hierseg.core.volume import Volume


def table_of(rows):
    return LabelTable(Label(n, name, freesurfer_id=number) for n, (name, number) in enumerate(rows, 1))


def test_merged_labels_are_named_for_the_whole_and_not_for_their_first_part():
    rows = [
        ("Left Basal Forebrain", 3),
        ("Right Basal Forebrain", 42),
        ("Left precuneus", 3),
        ("Right precuneus", 42),
        ("Pons", 16),
        ("Brain-Stem", 16),
        ("Fornix body", 250),
        ("Fornix column", 250),
        ("Nucleus caudatus", 11),
        ("Eyes", 0),
    ]
    with running(1) as run:
        renumbering = Renumbering.of(table_of(rows))
    merged, index = renumbering.table, renumbering.new_index
    assert not run.warnings
    assert merged.names == {
        3: "Left Cortex",
        42: "Right Cortex",
        16: "Brain-Stem",
        250: "Fornix body + Fornix column",
        11: "Nucleus caudatus",
    }
    assert merged.numbers[index].tolist() == [0, *(number for _, number in rows)]


def test_a_midline_label_is_divided_between_the_sides_and_they_stay_partners():
    with running(1) as run:
        renumbering = Renumbering.of(table_of([("Left lobe", 8), ("Right lobe", 47), ("Vermis", 8), ("Pons", 16)]))
    assert renumbering.table.mirror.tolist() == [0, 2, 1, 3]
    assert not run.warnings

    def numbers(line):
        traced = Volume(np.array(line, np.uint16)[:, None, None], np.eye(4))
        return renumbering.table.numbers[renumbering.applied(traced).data].ravel().tolist()

    assert numbers([0, 1, 3, 3, 3, 3, 2, 2, 4]) == [0, 8, 8, 8, 47, 47, 47, 47, 16]
    assert numbers([0, 4, 4]) == [0, 16, 16]


def test_a_midline_label_that_has_only_one_side_to_go_to_is_warned_of():
    with running(1) as run:
        Renumbering.of(table_of([("Left lobe", 8), ("Vermis", 8)]))
    assert [text.split(". ")[0] for text in run.warnings] == [
        "Left Cerebellar Cortex may be too large, since it takes in all of Vermis, which has no side"
    ]
