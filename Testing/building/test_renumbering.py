"""Label tables in FreeSurfer's numbers."""

from hierseg.core.labels import Label, LabelTable
from hierseg.core.run import running
from hierseg.pipeline.training import in_freesurfer_numbers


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
        merged, index = in_freesurfer_numbers(table_of(rows))
    assert not run.warnings
    assert merged.names == {
        3: "Left Cortex",
        42: "Right Cortex",
        16: "Brain-Stem",
        250: "Fornix body + Fornix column",
        11: "Nucleus caudatus",
    }
    assert merged.numbers[index].tolist() == [0, *(number for _, number in rows)]


def test_a_midline_label_that_goes_to_one_side_is_warned_of_and_the_sides_stay_partners():
    with running(1) as run:
        merged, _ = in_freesurfer_numbers(table_of([("Left lobe", 8), ("Right lobe", 47), ("Vermis", 8)]))
    assert merged.mirror.tolist() == [0, 2, 1]
    assert [text.split(". ")[0] for text in run.warnings] == [
        "Left Cerebellar Cortex will be too large, since it takes in labels that have no side: Vermis"
    ]
