"""Norms: what volume to expect of a person of some age, sex and head size, and how far one lies from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from hierseg.core.people import person_of
from hierseg.core.releases import FIRST_RELEASE

PREDICTORS = ("age", "sex", "intracranial_mm3")
_SUBJECTS_EACH = 3  # the fewest subjects for each term of the model


class Score(NamedTuple):
    z: float
    percentile: float
    usual: tuple[float, float, float]  # the value, between the limits of 95% of people who are like this one


@dataclass(frozen=True)
class Person:
    age: float | None
    sex: str | None  # F or M
    intracranial_mm3: float | None
    volumes: Mapping[str, float]  # and any thicknesses, areas and counts

    def predictor(self, name: str) -> float | None:
        value = getattr(self, name)
        if value is None:
            return None
        if name == "sex":
            return float(value == "M")
        return float(value)


@dataclass(frozen=True)
class Norms:
    """The subjects' own figures are kept, so that more can be added."""

    made_with: Mapping[str, object]  # the method, atlas and settings of every result in it
    people: Mapping[str, Person]
    contrast: str = ""  # of their scans; empty if it is not known
    releases: Sequence[str] = (FIRST_RELEASE,)  # of hierseg, that labelled them

    @cached_property
    def independent(self) -> list[Person]:
        """Each person's first scan. Norms from release 0.1 may hold several scans of one person."""
        return list({person_of(name): person for name, person in reversed(list(self.people.items()))}.values())[::-1]

    @property
    def predictors(self) -> list[str]:
        """The predictors that are used: those that vary and that most subjects have, as many as the sample size allows."""
        used: list[str] = []
        people = self.independent
        for name in ("intracranial_mm3", "age", "sex"):
            having = [person for person in people if person.predictor(name) is not None]
            enough = len(having) >= max(_SUBJECTS_EACH * (len(used) + 2), 0.7 * len(people))
            if enough and len({person.predictor(name) for person in having}) > 1:
                used, people = [*used, name], having
        return used

    def scores(self, person: Person) -> dict[str, Score]:
        """By structure. The predictors that the person lacks are left out of the model.

        The percentile and the range come from the prediction interval, so they allow for the norms being few.
        """
        used = [name for name in self.predictors if person.predictor(name) is not None]
        scores = {}
        complete = [other for other in self.independent if all(other.predictor(name) is not None for name in used)]
        for structure, volume in person.volumes.items():
            known = [other for other in complete if structure in other.volumes]
            if len(known) < len(used) + 3:
                continue
            x = np.array([[1.0, *(other.predictor(name) for name in used)] for other in (person, *known)], float)
            x[:, 1:] = (x[:, 1:] - x[1:, 1:].mean(axis=0)) / np.maximum(x[1:, 1:].std(axis=0), 1e-9)
            y = np.array([other.volumes[structure] for other in known])
            inverse, df = np.linalg.pinv(x[1:]), len(y) - np.linalg.matrix_rank(x[1:])
            deviation = np.sqrt(((y - x[1:] @ inverse @ y) ** 2).sum() / df)
            if deviation > 1e-9 * (1 + y.max()):
                expected = float(x[0] @ inverse @ y)
                spread = deviation * np.sqrt(1 + ((x[0] @ inverse) ** 2).sum())
                reach = float(special.stdtrit(df, 0.975) * spread)
                scores[structure] = Score(
                    z=float((volume - expected) / deviation),
                    percentile=float(100 * special.stdtr(df, (volume - expected) / spread)),
                    usual=(expected - reach, volume, expected + reach),
                )
        return scores
