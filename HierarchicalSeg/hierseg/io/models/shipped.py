"""What ships beside the whole-head atlas. Each is read once in a process, and keeps what runs derive from it."""

from functools import cache

import numpy as np

from hierseg.atlas import model
from hierseg.fit.learnt.deep_network import DeepNetwork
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
    with np.load(resources.classifier("naming")) as stored:
        return dict(stored)


@cache
def lesion_frequency() -> Frequency:
    with np.load(resources.lesion_prior()) as stored:
        return stored["frequency"].astype(np.float32), float(stored["spacing_mm"])


@cache
def lesion_network() -> LesionNetwork:
    with np.load(resources.classifier("lesion")) as stored:
        return LesionNetwork(dict(stored))


@cache
def classifiers() -> Classifiers:
    with np.load(resources.classifier("deep")) as deep, np.load(resources.classifier("tissue")) as tissues:
        return Classifiers(DeepNetwork(dict(deep)), TissueNetwork(dict(tissues)))
