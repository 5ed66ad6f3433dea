"""The tree that any label table implies: brain, then tissue, then what looks alike, then each label."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

from hierseg.core.cortical_regions import lobe_name, region_named
from hierseg.core.labels import Label, LabelTable
from hierseg.methods.tree.spec import Node, Settings, Tree

_TISSUES = {"GM": "Grey matter", "WM": "White matter", "CSF": "Fluid spaces"}
_GROUPS = {
    "hippocampus": "Hippocampus and amygdala",
    "cortex": "Cerebral cortex",
    "cerebellar cortex": "Cerebellar cortex",
    "lesion": "Lesions",
    "ventricle": "Ventricles",
}


def _lobe(label: Label) -> str:
    if region := region_named(label.name):
        return lobe_name(region, label.side)
    return ""


def _group(label: Label) -> str:
    if label.structure:
        return _GROUPS.get(label.structure.appearance, "")
    return ""


def derive_tree(table: LabelTable) -> Tree:
    names = {label.name for label in table}

    def inner(name: str, children: Sequence[Node]) -> Node:
        while name in names:
            name += " group"
        names.add(name)
        if len(children) == 1:
            return children[0]
        return Node(name, tuple(children))

    def grouped(labels: Sequence[Label], key: Callable[[Label], str]) -> dict[str, list[Label]]:
        groups = defaultdict(list)
        for label in labels:
            groups[key(label)].append(label)
        return groups

    def leaves(labels: Sequence[Label]) -> list[Node]:
        return [Node(label.name, labels=(label.id,)) for label in labels]

    def by_lobe(labels: Sequence[Label]) -> list[Node]:
        lobes = grouped(labels, _lobe)
        loose = leaves(lobes.pop("", []))
        return [*(inner(lobe, leaves(members)) for lobe, members in lobes.items()), *loose]

    def tissue(name: str, labels: Sequence[Label]) -> Node:
        groups = grouped(labels, _group)
        loose = leaves(groups.pop("", []))
        node = inner(name, [*(inner(group, by_lobe(members)) for group, members in groups.items()), *loose])
        if node.children:
            return replace(node, settings=Settings(bias_correction=False))
        return node

    tissues = grouped(
        [label for label in table if label.in_brain], lambda label: _TISSUES.get(label.kind, "Other structures")
    )
    brain = inner("Brain", [tissue(name, labels) for name, labels in tissues.items()])
    head = leaves([label for label in table if label.reported and not label.in_brain])
    if "Outside" not in names:
        outside_name = "Outside"
    else:
        outside_name = "Outside the brain"
    outside = Node(outside_name, rest=True, id=0)
    return Tree(inner("Image", [inner("Head", [outside, *head]), brain]), source="derived")
