"""Reading again the few residues that the pass labelled as off the grid or as strays."""

import numpy as np

from .._core import labels as labelling
from .._core.rows import USED, Recipe
from .._residues.glitches import blame
from .._residues.log import Log, Residues
from .._types import Floats, Ints
from .overflow import Overflow
from .strays import FarSums, Strays, weights_of
from .summary import Summary

GATHER = 2**14  # residues that are computed in full at a time


def add_flagged(
    summary: Summary, log: Log, recipe: Recipe, first: int, indices: Ints, labels: labelling.Labels
) -> None:
    """Add these residues of the log, whose own first has the number `first`, to the overflow and the strays."""
    sizing, parts, strays = summary.frame.sizing, [], Strays.empty(log.ndim)
    for at in range(0, len(indices), GATHER):
        own, flags = indices[at : at + GATHER], labels[at : at + GATHER]
        found = log.residues(recipe, own, taps=False)
        if (off := flags & labelling.OFF_GRID != 0).any():
            folds = labelling.folds_of(first + own[off], summary.window == 1, sizing.folds)
            parts.append(Overflow.of(flags[off] & labelling.LEVEL_BITS, folds, found.values[off], sizing.most))
        if (stray := flags & labelling.STRAY != 0).any():
            new = _strays(summary, log, own[stray], found.where(stray))
            if new.far.any():
                summary.far = summary.far.joined(FarSums.of(new.where(new.far)))
            strays = strays.joined(new, summary.frame.usual)
    summary.overflow = summary.overflow.joined(*parts)
    if len(strays.numbers):
        rows, reading = blame(_sizes_around(summary, log, recipe, strays.numbers))
        steps = log.first_step + strays.numbers + rows
        strays = strays._replace(numbers=first + strays.numbers, steps=steps, reading=reading)
        summary.strays = summary.strays.joined(strays, summary.frame.usual)


def _strays(summary: Summary, log: Log, indices: Ints, found: Residues) -> Strays:
    """Return these residues as strays, numbered within the log and all taken for jumps."""
    frame = summary.frame
    weights = weights_of(found.covs, frame.quiet)[:, None]
    values = weights * (found.values - frame.centre)
    return Strays(
        numbers=indices,
        steps=log.first_step + indices + summary.window - 1,
        reading=np.zeros(len(indices), bool),
        far=np.logical_or.reduce(np.abs(values) > frame.reach, axis=1),
        values=np.hstack([values, weights]),
        noise=found.covs * weights[..., None] ** 2,
    )


def _sizes_around(summary: Summary, log: Log, recipe: Recipe, indices: Ints) -> Floats:
    """Return what `blame` takes for these residues."""
    frame = summary.frame
    around = indices[:, None] + np.arange(1 - summary.window, summary.window)
    exists = (around >= 0) & (around < log.n_residues)
    found = log.residues(recipe, around[exists], taps=False, checked=False)
    used = found.status == USED
    exists[exists] = used
    found, sizes = found.where(used), np.full(around.shape, np.nan)
    sizes[exists] = weights_of(found.covs, frame.quiet) * (np.abs(found.values - frame.centre) / frame.usual).max(
        axis=1
    )
    return sizes
