"""What ships beside the whole-head atlas. Each is read once in a process, and keeps what runs derive from it."""

from functools import cache

import numpy as np

from hierseg.atlas import model
from hierseg.fit.learnt.deep_network import DeepNetwork
from hierseg.fit.learnt.hindbrain_network import HindbrainNetwork
from hierseg.fit.learnt.step import Classifiers
from hierseg.fit.learnt.tissue_network import TissueNetwork
from hierseg.io.models import resources
from hierseg.io.models.atlas_file import read_atlas
from hierseg.methods.lesions.network import Frequency, LesionNetwork


@cache
def regions_atlas() -> model.AtlasModel:
    return read_atlas(resources.cortex_atlas())


@cache
def naming_network() -> dict[str, np.ndarray]:
    return weights_of("naming")


@cache
def lesion_frequency() -> Frequency:
    with np.load(resources.lesion_prior()) as stored:
        return stored["frequency"].astype(np.float32), float(stored["spacing_mm"])


@cache
def lesion_network() -> LesionNetwork:
    return LesionNetwork(weights_of("lesion"))


@cache
def classifiers() -> Classifiers:
    return Classifiers(
        DeepNetwork(weights_of("deep")), TissueNetwork(weights_of("tissue")), HindbrainNetwork(weights_of("hindbrain"))
    )


def weights_of(network: str) -> dict[str, np.ndarray]:
    with np.load(resources.classifier(network)) as stored:
        return dict(stored)
