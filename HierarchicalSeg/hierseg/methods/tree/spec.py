"""A tree as its author describes it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Literal

from hierseg.core.volume import Volume

ONE_CHANNEL = ("first", "second")
ChannelInfluence = tuple[float, ...] | str
"""A weight for each scan, or one of ONE_CHANNEL."""


def channel_weights(influence: ChannelInfluence | None, channels: int) -> tuple[float, ...]:
    """With a single scan, "second" means that one."""
    if isinstance(influence, str):
        chosen = min(ONE_CHANNEL.index(influence), channels - 1)
        return tuple(float(channel == chosen) for channel in range(channels))
    return influence or (1.0,) * channels


@dataclass(frozen=True)
class Settings:
    """How a node divides its region among its children. None takes the parent's value."""

    classifier: str | None = None
    channel_influence: ChannelInfluence | None = None
    prior_influence: float | None = None
    mrf_strength: float | None = None
    bias_correction: bool | None = None
    iterations: int | None = None
    tolerance: float | None = None  # EM stops once the log likelihood of a voxel gains less than this

    def within(self, parent: "Settings") -> "Settings":
        return replace(parent, **{f.name: v for f in fields(self) if (v := getattr(self, f.name)) is not None})


DEFAULTS = Settings(
    classifier="em", prior_influence=1.0, mrf_strength=0.3, bias_correction=True, iterations=6, tolerance=1e-3
)


@dataclass(frozen=True)
class Role:
    """How a child takes part in its parent's division, where that differs from its siblings."""

    channel_influence: ChannelInfluence | None = None
    prior_influence: float | None = None
    weight: float = 1.0


@dataclass(frozen=True)
class Selector:
    """Atlas labels by what they are. Every field that is set must match."""

    structure: str = ""
    contains: str = ""
    tissue: str = ""
    side: str = ""


@dataclass(frozen=True)
class Gaussian:
    mean: tuple[float, ...]
    covariance: tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Node:
    name: str
    children: tuple["Node", ...] = ()
    settings: Settings = Settings()
    role: Role = Role()
    labels: tuple[int | str | Selector, ...] = ()
    rest: bool = False  # takes every atlas label that no other leaf does
    split: bool = False  # stands for a node with a leaf for each of its labels
    optional: bool = False  # is dropped if the atlas has none of its labels
    prior: str = ""  # a key of the tree's priors
    id: int | None = None
    color: tuple[int, int, int] | None = None
    intensity: Gaussian | None = None
    atlas_weight: float | None = None  # in place of the atlas's weight for its labels, at every level of the tree

    def walk(self) -> Iterator["Node"]:
        yield self
        yield from self._below

    @cached_property
    def _below(self) -> tuple["Node", ...]:
        return tuple(node for child in self.children for node in child.walk())

    def leaves(self) -> list["Node"]:
        return [node for node in self.walk() if not node.children]

    def with_leaves(self, change: Callable[["Node"], "Node"]) -> "Node":
        if not self.children:
            return change(self)
        return replace(self, children=tuple(child.with_leaves(change) for child in self.children))


@dataclass(frozen=True)
class Tree:
    root: Node
    hand_down: Literal["soft", "hard"] = "soft"
    convention: Literal["pohl", "emsegment"] = "pohl"
    align_priors: Literal["none", "affine", "deformable"] = "none"
    align_channels: bool = True
    prior_scale: float | None = None  # the value that means certainty in the prior volumes
    normalise_to: tuple[float | None, ...] | None = None  # for each channel, the mean that the head is scaled to
    box: tuple[tuple[int, ...], ...] | None = None  # the first and last voxel to label, counted from 0
    priors: Mapping[str, Volume] = field(default_factory=dict, compare=False)
    source: str = field(default="tree", compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)  # what its file asked for and we do not do

    @property
    def uses_atlas(self) -> bool:
        return any(leaf.labels or leaf.rest for leaf in self.root.leaves())


def folders_of(node: Node, above: tuple[str, ...] = ()) -> dict[str, tuple[str, ...]]:
    """For each node's name, those of its ancestors from the root down."""
    return {node.name: above} | {
        k: v for child in node.children for k, v in folders_of(child, (*above, node.name)).items()
    }
