"""The residue route on a log as the filter holds it. It sees at once a shape that the search would have to grow."""

import numpy as np

from .._density.mixture import MixtureDensity
from .._estimators.fit import Options
from .._estimators.methods import fit_density
from .._messages import InputError
from .._model.arrays import Arrays
from .._model.noise.mixture import MixtureLaw
from .._residues.log import Log
from .._summary.binned import Binned
from .._summary.frame import choose_frame
from .._summary.glitches import find_glitches
from .._summary.mdm import Mdm
from .._summary.pilot import sufficient_window
from .._summary.scan import scan
from .._summary.summary import MAX_MEMORY, Summary
from .log import FilterLog
from .noises import Source


def residues_of(log: FilterLog, v: Source) -> Log:
    """Return the log's residues for this white sensor noise. Raise an `InputError` if it has none."""
    if len(log.scale) > 1 and v.means.any():
        raise InputError("Residues need a sensor noise whose terms have the same means at every step.")
    scale = log.scale[:, None]
    starts = np.isin(np.arange(log.steps), log.edges[1:])[:, None, None]
    covs, inputs = scale @ v.covs @ scale.swapaxes(2, 3), np.eye(log.n_x)[None]
    arrays = Arrays(log.z[:, :, None], log.push, log.F, inputs, log.H, log.gain, covs)
    law = MixtureLaw(v.weights, v.means @ log.scale[0].T)
    return Log(arrays._replace(run_starts=starts) if starts.any() else arrays, law, None, weighted=True)


def suggested_mixture(log: FilterLog, v: Source) -> MixtureDensity | None:
    """Return the mixture that the residues give for a scalar w, if there are any. It is a start, and is not checked."""
    try:
        residues = sufficient_window(residues_of(log, v))
        summary = Summary.empty(residues, choose_frame(residues, None), False, MAX_MEMORY)
        scan(summary, residues)
        data = Binned.of(summary)
        density = fit_density("mixture", data, Mdm.of(summary, data, find_glitches(summary)), Options()).density
    except InputError:
        return None
    assert isinstance(density, MixtureDensity)
    return density
