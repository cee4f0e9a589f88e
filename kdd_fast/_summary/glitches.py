"""The glitches among a summary's strays, and the summary without them."""

from dataclasses import dataclass, replace

import numpy as np

from .._residues.glitches import STRAY, Suspects, judge, named_steps
from .._types import Floats
from .frame import NO_GRID
from .overflow import Overflow
from .strays import LISTED, FarSums, Strays
from .summary import Summary

_LIGHT_TAILS = 6.5  # kurtosis of the sensor noise in a residue; with more, wild readings are what was stated


@dataclass(frozen=True)
class Glitches:
    """What was found. If far residues are a `crowd`, they are not judged one by one."""

    found: Strays
    steps: list[int]  # to name
    other_far: FarSums  # the far residues that are not among those found
    crowd: bool = False


def find_glitches(summary: Summary) -> Glitches:
    strays, far, frame = summary.strays, summary.far, summary.frame
    nothing = Strays.empty(frame.grid.ndim)
    if not far.count and not len(strays.numbers):
        return Glitches(nothing, [], far)
    if far.count > strays.far.sum():
        return Glitches(nothing, list(far.steps), far, crowd=True)
    reading = strays.reading
    if reading.any() and not summary.gaussian_sensors and not summary.sensor_kurtosis() < _LIGHT_TAILS:
        reading = np.zeros_like(reading)
    sizes, found = np.abs(strays.values[:, :-1]) / frame.usual, np.zeros(len(reading), bool)
    near_squares = summary.moments.products[:, 0].sum(axis=0).diagonal()[:-1]
    energies = near_squares / frame.usual**2 - (sizes[~strays.far] ** 2).sum(axis=0)
    unlisted = float(sizes.max(axis=1).min()) if len(sizes) == LISTED else 1.0
    for axis, (along, gap) in enumerate(zip(sizes.T, frame.gap, strict=True)):
        is_far = strays.far & (along * frame.usual[axis] > frame.reach[axis])
        if (listed := is_far | (along >= STRAY)).any():
            suspects = Suspects(strays.numbers[listed], along[listed], reading[listed], is_far[listed])
            glitch, crowd = judge(suspects, summary.window, gap, energies[axis], unlisted)
            if crowd:
                return Glitches(nothing, list(far.steps), far, crowd=True)
            found[listed] |= glitch
    glitches, other_far = strays.where(found), FarSums.of(strays.where(strays.far & ~found))
    if (other_far.products.diagonal()[:-1] > 2 * near_squares).any():  # a tail so heavy that it has no variance
        return Glitches(nothing, list(far.steps), far, crowd=True)
    steps = named_steps(glitches.numbers, glitches.steps, glitches.reading, summary.window)
    return Glitches(glitches, steps, other_far)


def without_glitches(summary: Summary, glitches: Glitches) -> Summary:
    """Return the summary without the glitches' counts, so that the grid does not grow to hold them."""
    if not glitches.steps or glitches.crowd:
        return summary
    frame, strays = summary.frame, summary.strays
    kept = strays.values[~np.isin(strays.numbers, glitches.found.numbers)]
    limit = np.abs(kept[:, :-1] / kept[:, -1:]).max(axis=0, initial=0.0)
    limit = np.maximum(limit * 1.001, STRAY * frame.usual)

    def ordinary(values: Floats, margin: float) -> np.ndarray:
        return (np.abs(values - frame.centre) <= limit + margin).all(axis=1)

    if frame.sizing is NO_GRID:
        strata = {
            level: replace(stratum, sample=stratum.sample.where(ordinary(stratum.sample.values, 0.0)))
            for level, stratum in summary.strata.items()
        }
        return replace(summary, strata=strata)
    keep = ordinary(summary.overflow.keys[:, 2:] + 0.5, 0.5)
    return replace(summary, overflow=Overflow(summary.overflow.keys[keep], summary.overflow.counts[keep]))
