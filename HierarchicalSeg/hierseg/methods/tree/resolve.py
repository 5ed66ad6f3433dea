"""Making a tree definite for one atlas and one number of channels, and refusing it if it cannot be."""

import itertools
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace

from hierseg.core.cortical_regions import region_named
from hierseg.core.errors import InputError, suggest
from hierseg.core.labels import Label, LabelTable
from hierseg.core.run import warn
from hierseg.methods.tree.spec import DEFAULTS, Node, Selector, Settings, Tree, channel_weights

_UNNAMED = "Not in the tree"
BUILT_IN = ("em", "mrf", "akm")
_EXACTNESS = {
    "contains": 8,
    "structure": 4,
    "tissue": 2,
    "side": 1,
}  # Each field of a selector outranks all later ones.
_OF_BUILT_IN = ("mrf_strength", "bias_correction", "iterations", "tolerance")


def fault(tree: Tree, node: Node, cause: str, remedy: str) -> InputError:
    return InputError(f'{tree.source}, node "{node.name}"', cause, remedy)


def resolve(tree: Tree, table: LabelTable | None) -> Tree:
    """The tree with label numbers in place of names and selectors, every label in one leaf, and an id on every leaf."""
    root = tree.root
    if table is not None:
        if not any(leaf.rest for leaf in root.leaves()):
            name = _unused(_UNNAMED, {node.name for node in root.walk()})
            root = replace(root, children=(*root.children, Node(name, rest=True, optional=True, id=0)))
        pruned = _definite(tree, root, _assign(tree, root, table), {node.name for node in root.walk()})
        assert pruned is not None
        root = pruned
    by_id = {label.id: label for label in table or ()}
    taken = {leaf.id for leaf in root.leaves()} | {
        reported[0]
        for leaf in root.leaves()
        if len(reported := [n for n in leaf.labels if not by_id[n].supplied]) == 1  # type: ignore[index]
    }
    free = (number for number in itertools.count(1) if number not in taken)

    def numbered(node: Node) -> Node:
        if node.children or node.id is not None:
            return replace(node, children=tuple(map(numbered, node.children)))
        held = [by_id[number] for number in node.labels]  # type: ignore[index]
        hidden = held and not any(label.reported for label in held)
        shown = [label for label in held if not label.supplied]
        if hidden:
            return replace(node, id=0)
        if len(shown) == 1:
            return replace(node, id=shown[0].id)
        return replace(node, id=next(free))

    root = numbered(root)
    for number, times in Counter(leaf.id for leaf in root.leaves() if leaf.id).items():
        if times > 1 and tree.convention == "pohl":
            first, second, *_ = (leaf for leaf in root.leaves() if leaf.id == number)
            raise fault(tree, second, f'its id {number} is also that of "{first.name}"', "Give each leaf its own id")
    if not any(leaf.id for leaf in root.leaves()):
        raise fault(tree, root, "every leaf has the id 0, so nothing would be labelled", "Give some leaf another id")
    return replace(tree, root=root)


def _unused(name: str, names: Collection[str]) -> str:
    return next(
        new for new in itertools.chain([name], (f"{name} ({n})" for n in itertools.count(2))) if new not in names
    )


def _matches(selector: Selector, label: Label) -> bool:
    return (
        (label.reported or label.supplied)
        and (not selector.structure or (label.structure is not None and label.structure.key == selector.structure))
        and _holds_words(label, selector.contains.lower().split())
        and selector.tissue in ("", label.kind)
        and selector.side in ("", label.side)
    )


def _holds_words(label: Label, words: list[str]) -> bool:
    """Also run together, as FreeSurfer writes them."""
    return set(words) <= set(label.plain_name.split()) or "".join(words) in label.plain_name.split()


def names_regions(tree: Tree, table: LabelTable) -> bool:
    """Whether the tree asks for a cortical region, of a table that has them."""
    regions = [label for label in table if region_named(label.name)]
    return any(
        bool(wanted.contains and _matches(wanted, x)) if isinstance(wanted, Selector) else wanted in (x.id, x.name)
        for leaf in tree.root.leaves()
        for wanted in leaf.labels
        for x in regions
    )


def _claims(tree: Tree, leaf: Node, table: LabelTable) -> Iterator[tuple[Label, float]]:
    """The labels that a leaf asks for, each with how exactly it does so."""
    for wanted in leaf.labels:
        if isinstance(wanted, Selector):
            rank = sum(worth for name, worth in _EXACTNESS.items() if getattr(wanted, name))
            yield from ((label, rank) for label in table if _matches(wanted, label))
            continue
        spelling: int | str = wanted
        if isinstance(wanted, str):
            spelling = wanted.lower()
        found = [x for x in table if spelling in (x.id, x.name.lower())]
        whole = {3: 3, 42: 42, "left-cerebral-cortex": 3, "right-cerebral-cortex": 42}.get(spelling)
        if not found and (parts := [x for x in table if region_named(x.name) and x.freesurfer_id == whole]):
            yield from ((label, 7.5) for label in parts)  # the cortex of a side, now that it is divided
            continue
        if not found:
            remedy = suggest(str(wanted), [label.name for label in table], 'See its labels with "hierseg atlas info"')
            raise fault(tree, leaf, f'the atlas has no label "{wanted}"', remedy)
        yield found[0], float("inf")
    if leaf.rest:
        yield from ((label, -1) for label in table)


def _assign(tree: Tree, root: Node, table: LabelTable) -> dict[str, list[Label]]:
    """Each leaf's labels. A label goes to the leaf that asks for it most exactly."""
    claims: dict[int, list[tuple[float, Node]]] = {label.id: [] for label in table}
    for leaf in root.leaves():
        for label, rank in _claims(tree, leaf, table):
            claims[label.id].append((rank, leaf))
    assigned: dict[str, list[Label]] = {leaf.name: [] for leaf in root.leaves()}
    for label in table:
        highest = max(rank for rank, _ in claims[label.id])
        first, *others = (leaf for rank, leaf in claims[label.id] if rank == highest)
        for other in others:
            if other is not first or highest == float("inf"):
                cause = f'the label "{label.name}" is repeated: "{first.name}" has it already'
                raise fault(tree, other, cause, "Name each label once")
        assigned[first.name].append(label)
    return assigned


def _definite(tree: Tree, node: Node, assigned: dict[str, list[Label]], names: set[str]) -> Node | None:
    if node.children:
        kept = [new for child in node.children if (new := _definite(tree, child, assigned, names))]
        if not kept:
            return None
        return replace(node, children=tuple(kept))
    held = assigned[node.name]
    if not held and not node.prior:
        if node.optional or node.rest:
            return None
        raise fault(
            tree, node, "the atlas has no label for it", "Turn on cortex, use an atlas that has it, or remove the node"
        )
    plain = replace(node, labels=(), rest=False, split=False, optional=False)
    if not node.split:
        return _leaf(plain, held)
    leaves = []
    for label in held:
        if len(held) == 1:
            others = names - {node.name}
        else:
            others = names
        leaves.append(_leaf(Node(_unused(label.name, others)), [label]))
        names.add(leaves[-1].name)
    if len(held) > 1:
        return replace(plain, children=tuple(leaves))
    return replace(leaves[0], role=node.role)


def _leaf(node: Node, held: list[Label]) -> Node:
    """The leaf with its labels as numbers. If they all have one atlas weight, the leaf states it, so that it can be edited."""
    weights = {label.weight for label in held}
    shared = None
    if len(weights) == 1 and weights != {1}:
        shared = weights.pop()
    return replace(node, labels=tuple(label.id for label in held), atlas_weight=node.atlas_weight or shared)


def check_run(tree: Tree, channels: int, classifiers: Collection[str]) -> None:
    """That a resolved tree suits this many scans and these classifiers."""
    if tree.normalise_to and len(tree.normalise_to) != channels:
        raise InputError(
            tree.source, f"it is made for {len(tree.normalise_to)} scans, not {channels}", "Give that many"
        )
    for node, settings in with_settings(tree.root, DEFAULTS):
        lists = {"channel weights": node.settings.channel_influence or node.role.channel_influence}
        means = None
        if node.intensity:
            means = node.intensity.mean
        lists |= {
            "channel weights in its parent": node.role.channel_influence,
            "means": means,
        }
        for what, values in lists.items():
            if isinstance(values, tuple) and len(values) != channels:
                scans = f"are {channels} scans"
                if channels == 1:
                    scans = "is 1 scan"
                cause = f"it has {len(values)} {what}, and there {scans}"
                raise fault(tree, node, cause, "Give one for each scan")
        if node.children and settings.classifier not in classifiers:
            remedy = suggest(str(settings.classifier), classifiers, f"Use one of {', '.join(classifiers)}")
            raise fault(tree, node, f'the classifier "{settings.classifier}" is not known', remedy)
        if node.children and settings.classifier not in BUILT_IN:
            idle = [key for key in _OF_BUILT_IN if getattr(node.settings, key) is not None]
            if idle and node.settings.classifier:
                warn(f'{tree.source}, node "{node.name}": {", ".join(idle)} cannot act on a classifier of your own.')
        if node.children and settings.classifier == "mrf" and not all(leaf.labels for leaf in node.leaves()):
            raise fault(
                tree, node, "the MRF classifier knows only atlas labels", 'Use "em" where a leaf has its own prior'
            )


def with_settings(node: Node, inherited: Settings) -> Iterator[tuple[Node, Settings]]:
    settings = node.settings.within(inherited)
    yield node, settings
    for child in node.children:
        yield from with_settings(child, settings)


def used_channels(tree: Tree, channels: int) -> list[int]:
    """The channels that have influence in some node. If none has, the first is still needed to fit the atlas."""
    used: set[int] = set()
    for node, settings in with_settings(tree.root, DEFAULTS):
        for child in node.children:
            weights = channel_weights(child.role.channel_influence or settings.channel_influence, channels)
            used |= {channel for channel, weight in enumerate(weights) if weight > 0}
    return sorted(used) or [0]
