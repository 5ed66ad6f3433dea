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


def derive_tree(table: LabelTable) -> Tree:
    names = {label.name for label in table}

    def inner(name: str, children: Sequence[Node]) -> Node:
        while name in names:
            name += " group"
        names.add(name)
        return children[0] if len(children) == 1 else Node(name, tuple(children))

    def grouped(labels: Sequence[Label], key: Callable[[Label], str]) -> dict[str, list[Label]]:
        groups = defaultdict(list)
        for label in labels:
            groups[key(label)].append(label)
        return groups

    def leaves(labels: Sequence[Label]) -> list[Node]:
        return [Node(label.name, labels=(label.id,)) for label in labels]

    def by_lobe(labels: Sequence[Label]) -> list[Node]:
        lobes = grouped(labels, lambda x: lobe_name(region, x.side) if (region := region_named(x.name)) else "")
        loose = leaves(lobes.pop("", []))
        return [*(inner(lobe, leaves(members)) for lobe, members in lobes.items()), *loose]

    def tissue(name: str, labels: Sequence[Label]) -> Node:
        groups = grouped(labels, lambda x: _GROUPS.get(x.structure.appearance, "") if x.structure else "")
        loose = leaves(groups.pop("", []))
        node = inner(name, [*(inner(group, by_lobe(members)) for group, members in groups.items()), *loose])
        return replace(node, settings=Settings(bias_correction=False)) if node.children else node

    tissues = grouped(
        [label for label in table if label.in_brain], lambda label: _TISSUES.get(label.kind, "Other structures")
    )
    brain = inner("Brain", [tissue(name, labels) for name, labels in tissues.items()])
    head = leaves([label for label in table if label.reported and not label.in_brain])
    outside = Node("Outside" if "Outside" not in names else "Outside the brain", rest=True, id=0)
    return Tree(inner("Image", [inner("Head", [outside, *head]), brain]), source="derived")
