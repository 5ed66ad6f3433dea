"""Partial volumes in the intensity model.

Left to itself, EM lets a thin class such as CSF take over the mixed voxels at its border, and then some of its
neighbour. So each tissue has one learnt Gaussian for its pure voxels, and further ones, of fixed weight, that lie part
of the way to the tissues it borders. Two tissues then meet about half-way between their pure values, as in a tracing.

The ventricles alone learn their weights during a fit. Most of a wide one is pure fluid, and hardly any of a slit. With fixed
weights, the value of CSF would follow the ventricles' size and the scan's blur, and every border with fluid would follow that value.
"""

from dataclasses import dataclass, replace

import numpy as np

from hierseg.atlas.classes import IntensityClasses
from hierseg.fit.settings import FIT
from hierseg.intensity.mixture import Mixture, narrowed

Recipe = tuple[tuple[str, str, float, float], ...]
"""For each Gaussian component: the two tissues that it mixes, the fraction of the second, and its weight in the class.

"pure" stands for the class's own pure tissue. More weight on the mixed components moves a border outwards.
"""

RECIPES: dict[str, Recipe] = {  # by the name of the class, or else by its tissue
    "GM": (("pure", "pure", 0, 0.7), ("pure", "WM", 0.3, 0.2), ("pure", "CSF", 0.3, 0.1)),
    "WM": (("pure", "pure", 0, 0.75), ("pure", "GM", 0.3, 0.22), ("pure", "CSF", 0.3, 0.03)),
    "thalamus": (
        ("pure", "pure", 0, 0.5),
        ("pure", "WM", 0.4, 0.2),
        ("pure", "WM", 0.8, 0.2),
        ("pure", "CSF", 0.3, 0.1),
    ),
    "hippocampus": (("pure", "pure", 0, 0.85), ("pure", "WM", 0.25, 0.12), ("pure", "CSF", 0.25, 0.03)),
    "ventricle": (("pure", "pure", 0, 0.7), ("pure", "GM", 0.25, 0.2), ("pure", "WM", 0.25, 0.1)),
    "csf": (("CSF", "CSF", 0, 0.5), ("CSF", "GM", 0.3, 0.4), ("CSF", "dark", 0.5, 0.1)),
    "lesion": (("GM", "WM", 0.1, 0.7), ("GM", "CSF", 0.3, 0.3)),
    "choroid plexus": (("GM", "CSF", 0.3, 1.0),),
}
# In an atlas of the whole head that knows veins, the CSF also holds the dura.
CSF_WITH_DURA: Recipe = (
    ("CSF", "CSF", 0, 0.47),
    ("CSF", "GM", 0.3, 0.38),
    ("CSF", "GM", 0.8, 0.05),  # dura and veins, which look nearly like cortex
    ("CSF", "dark", 0.5, 0.1),
)
_TYPICAL = {"GM": "cortex", "WM": "white", "CSF": "ventricle"}
_COMPACT_BONE = ("bone cortical", "head")


@dataclass(frozen=True, eq=False)
class Blends:
    """The partial-volume components of a mixture. Their Gaussians are computed from those of the pure tissues."""

    components: np.ndarray  # (classes) how many each has
    weight: np.ndarray  # (components) as in the recipe; NaN in a class that has none
    learnt: np.ndarray  # (components) whether EM may change that weight
    start: np.ndarray  # (components) the pure component that it starts from: itself if it is learnt
    towards: np.ndarray  # (components) the pure component that it leans to; -1 is no signal at all
    fraction: np.ndarray
    pure: dict[str, int]  # for each tissue, the pure component of its typical class; empty if a tissue is missing
    bone: int | None  # the first component of compact bone, if the atlas knows that and all three tissues

    @classmethod
    def of(cls, classes: IntensityClasses) -> "Blends":
        keys = list(zip(classes.names, classes.tissues, strict=True))
        typical = {}
        for tissue, name in _TYPICAL.items():
            alike = [n for n, key in enumerate(keys) if key[1] == tissue and key[0] != "lesion"]
            if alike:
                typical[tissue] = next((n for n in alike if keys[n][0] == name), alike[0])
        recipes: list[Recipe] = []
        for number, (name, tissue) in enumerate(keys):
            recipe = RECIPES.get(name) or RECIPES.get(tissue)
            if not recipe and tissue == "CSF":
                recipe = RECIPES["ventricle"]
            if name == "csf" and "vein" in classes.names:
                recipe = CSF_WITH_DURA
            usable = tissue != "head" and len(typical) == 3
            if number == 0:
                components = 4
            else:
                components = 2
            free: Recipe = (("", "", 0, np.nan),) * components
            if recipe and usable:
                chosen = recipe
            else:
                chosen = free
            recipes.append(chosen)
        counts = np.array([len(recipe) for recipe in recipes])
        first = np.cumsum(counts) - counts
        rows = []
        for number, recipe in enumerate(recipes):
            for offset, (start, towards, fraction, weight) in enumerate(recipe):
                pure = {"": first[number] + offset, "pure": first[number], "dark": -1}
                pure |= {tissue: first[n] for tissue, n in typical.items()}
                rows.append((weight, pure[start], pure[towards], fraction))
        weights, starts, ends, fractions = (np.array(column) for column in zip(*rows, strict=True))
        pure, bone = {tissue: first[n] for tissue, n in typical.items() if len(typical) == 3}, None
        if pure and _COMPACT_BONE in keys:
            bone = int(first[keys.index(_COMPACT_BONE)])
        learnt = np.isnan(weights) | np.repeat([recipe is RECIPES["ventricle"] for recipe in recipes], counts)
        return cls(counts, weights, learnt, starts, ends, fractions, pure, bone)

    def spread_out(self, single: Mixture) -> Mixture:
        """A full mixture from one with a Gaussian for each class."""
        split = single.split(self.components)
        fixed = ~np.isnan(self.weight)
        mean = np.where(fixed[:, None], single.mean[split.owner], split.mean)
        if self.pure:
            mean[self.pure["CSF"]] = self._first_fluid(single, split.owner)
        return self.applied(replace(split, mean=mean, weight=np.where(fixed, self.weight, split.weight)))

    def _first_fluid(self, single: Mixture, owner: np.ndarray) -> np.ndarray:
        """A first estimate of pure CSF. Narrow ventricles hold little of it, so it lies beyond their mean, away from white matter.

        Where the ventricles are slits, their mean is that of white matter, and the fluid around the brain shows the side.
        Where all fluid lies between a darker cortex and white matter, a step beyond would land on the cortex. A
        brighter cortex is no such bar: in a proton-density scan the fluid's mean starts just below it, and must pass it.
        """
        fluid = self.pure["CSF"]
        classes = np.unique(owner[self.start == fluid])
        deviations = np.sqrt(np.diagonal(single.covariance, axis1=1, axis2=2))
        away = (single.mean[classes] - single.mean[owner[self.pure["WM"]]]) / deviations[classes]
        side = np.sign(away.sum(axis=0))
        beyond = side * (side * single.mean[classes]).max(axis=0) + side * deviations[owner[fluid]]
        grey, white = (single.mean[owner[self.pure[tissue]]] for tissue in ("GM", "WM"))
        between = ((grey < single.mean[classes]) & (single.mean[classes] < white)).all(axis=0)
        return np.asarray(np.where(between, single.mean[owner[fluid]], beyond))

    def weights_of(self, mixture: Mixture) -> np.ndarray:
        return np.where(self.learnt, mixture.weight, self.weight)

    def applied(self, mixture: Mixture) -> Mixture:
        covariance = mixture.covariance.copy()
        for tissue, most in (("CSF", FIT.most_csf_variance), ("GM", FIT.most_grey_variance)):
            if tissue in self.pure:
                held, white = self.pure[tissue], self.pure["WM"]
                covariance[held] = narrowed(covariance[held], most * np.diag(covariance[white]))
        means = np.vstack([mixture.mean, np.zeros(mixture.channels)])
        step, share = means[self.towards] - means[self.start], self.fraction[:, None]
        ends = covariance[self.start], covariance[np.where(self.towards < 0, self.start, self.towards)]
        noise = ends[0] + share[..., None] * (ends[1] - ends[0])
        return replace(
            mixture,
            weight=self.weights_of(mixture),
            mean=means[self.start] + share * step,
            covariance=noise + FIT.mixing_spread**2 * step[:, :, None] * step[:, None],
        )

    def with_dark_bone(self, mixture: Mixture) -> Mixture:
        """Compact bone has two Gaussians: one for the bone itself, and one for the voxels that it shares."""
        if self.bone is None:
            return mixture
        dark, shared = self.bone, self.bone + 1
        mean, covariance, weight = mixture.mean.copy(), mixture.covariance.copy(), mixture.weight.copy()
        grey, noise = mean[self.pure["GM"]], np.diag(covariance[self.pure["WM"]])
        mean[dark], mean[shared] = np.minimum(mean[dark], FIT.dark_bone * grey), np.minimum(mean[shared], grey)
        covariance[dark] = narrowed(covariance[dark], np.maximum((FIT.dark_bone * grey / 2) ** 2, noise))
        weight[dark] = max(weight[dark], FIT.least_dark_bone)
        weight[shared] = 1 - weight[dark]
        return replace(mixture, mean=mean, covariance=covariance, weight=weight)
