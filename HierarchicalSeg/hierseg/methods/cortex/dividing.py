"""The step that divides a fit's cortex into regions."""

from dataclasses import replace

import numpy as np

from hierseg.atlas.divided import Divided
from hierseg.atlas.model import AtlasModel
from hierseg.core.errors import InputError
from hierseg.core.run import stage
from hierseg.core.sparse import Candidates
from hierseg.fit.model import Fit, Regions
from hierseg.fit.quality import Quality
from hierseg.methods.cortex.naming import region_probabilities


def with_regions(
    regions: AtlasModel, fit: Fit, quality: Quality, labels: np.ndarray, posterior: Candidates
) -> tuple[Fit, Quality]:
    """`labels` are a first labelling of `fit.voxels`, whose folds the regions are laid on."""
    divided = Divided.of(fit.atlas)
    if np.count_nonzero(divided.is_cortex[labels]) < 1000:
        raise InputError(
            fit.scans.first.source, "it shows too little cortex to divide", "Give a scan of the whole brain"
        )
    with stage("Naming the cortex"):
        wanted = divided.is_cortex[labels] | (fit.prior.expected(divided.is_cortex) > 0)
        found = region_probabilities(regions, fit, labels, wanted)
    classified = fit.classified
    if classified:
        likelihood = divided.likelihood(fit.prior, classified.likelihood, found)
        classified = replace(classified, likelihood=likelihood, odds=classified.odds[divided.source])
    new = replace(
        fit.after("regions", divided.candidates(fit.prior, found)),
        atlas=divided.atlas(fit.atlas, regions),
        classified=classified,
        regions=Regions(fit, labels, posterior, divided, found),
    )
    at_edge = ((fit.voxels.indices == 0) | (fit.voxels.indices == np.array(fit.voxels.shape) - 1)).any(axis=1)
    named = divided.labels(labels, found.labels[:, 0])
    edge, present = (np.bincount(some, minlength=len(divided.table)) > 0 for some in (named[at_edge], named))
    reached = edge | ~present | ~divided.is_cortex[divided.source]
    return new, replace(quality, cut=quality.cut[divided.source] & reached)
