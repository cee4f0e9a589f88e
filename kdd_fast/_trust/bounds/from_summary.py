"""From a log's summary to its brackets."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from ..._model.noise.empirical import JointSampleLaw
from ..._model.noise.independent import IndependentLaw
from ..._model.noise.law import Law
from ..._model.noise.marginals import SampleMarginal
from ..._residues.loadings import SeveralValues
from ..._summary.frame import NO_GRID
from ..._summary.summary import Summary
from ..._types import Floats, Ints
from ..axis_noise import AxisNoise
from .brackets import Brackets, ranks_for
from .noise_quantiles import noise_brackets

_ZERO = 1e-9  # relative, of a tap
_FINEST = 1e-4  # noise below this share of the residues' spread is as good as none
_TELLING = 50  # residues, the fewest whose spread is trusted


@dataclass(frozen=True)
class _Places:
    """Residues along one axis: `counts[i]` of them lie between `low[i]` and `high[i]`."""

    low: Floats
    high: Floats
    counts: Ints

    @classmethod
    def joined(cls, parts: list["_Places"]) -> "_Places":
        return cls(*map(np.concatenate, zip(*((part.low, part.high, part.counts) for part in parts), strict=True)))

    def brackets(self, ranks: Ints) -> Floats:
        found = []
        for ends in self.low, self.high:
            order = np.argsort(ends)
            found.append(ends[order][np.searchsorted(np.cumsum(self.counts[order]), ranks)])
        return np.array(found)

    def spread(self) -> float:
        """Return a deviation from the quartiles."""
        low, high = self.brackets(np.ceil(self.counts.sum() * np.array([0.25, 0.75])).astype(np.int64))
        return float(high[1] - low[0]) / 1.349


def _places(summary: Summary, level: int, axis: int) -> _Places:
    """Return where the residues of one stratum lie, on the grid and off it."""
    stratum, grid = summary.strata[level], summary.frame.grid
    along, origin = grid.matrix[axis], grid.origin[axis]
    if summary.frame.sizing is NO_GRID:
        values = stratum.sample.values @ along + origin
        return _Places(values, values, np.ones(len(values), np.int64))
    on_grid = stratum.counts.sum(axis=0, dtype=np.int64).reshape(grid.shape)
    off_grid = summary.overflow.keys[:, 0] == level
    far_corners = summary.overflow.keys[off_grid, 2:]
    corners = np.concatenate([np.argwhere(on_grid), far_corners])
    counts = np.concatenate([on_grid[on_grid > 0], summary.overflow.counts[off_grid]])
    widths = np.ones(corners.shape)
    widths[len(corners) - len(far_corners) :] += np.abs(far_corners) / summary.frame.sizing.most  # see `Overflow`
    centres, reach = (corners + widths / 2) @ along + origin, widths @ np.abs(along) / 2
    if np.ndim(stratum.blur_sum):  # a move between grids by up to one cell left a sixth of its square
        reach += np.sqrt(6 * along @ stratum.blur_sum @ along / stratum.steps)
    uncounted = max(stratum.steps - counts.sum(), 0)
    return _Places(
        np.append(centres - reach, -np.inf), np.append(centres + reach, np.inf), np.append(counts, uncounted)
    )


def _worth_pooling(places: list[_Places], noises: list[AxisNoise]) -> int:
    """Return how many of the strata, the quietest first, together show most of w. Very poor sensors only blur."""
    counts = np.array([noise.count for noise in noises])
    telling = [part for part, count in zip(places, counts, strict=True) if count >= _TELLING]
    spread = min(part.spread() for part in telling or [_Places.joined(places)])
    # The share of a ripple about as long as the residues are wide that each stratum lets through.
    passed = [noise.steps.weights @ np.exp(-noise.variances() / max(spread, 1e-150) ** 2) for noise in noises]
    return 1 + int(np.argmax(np.cumsum(counts * passed) ** 2 / np.cumsum(counts)))


def _sensors_used(noises: list[AxisNoise]) -> Floats:
    """Return the signs of all the steps' taps, `(steps, window, sensors)`, with zero for those too small to count."""
    signs = []
    for noise in noises:
        deviations = np.sqrt(np.abs(np.diagonal(noise.steps.covs, axis1=-2, axis2=-1)).max(axis=(0, 1, 2)))
        sizes = noise.steps.taps[:, :, 0] * np.hypot(deviations, np.sqrt(noise.law.spread.diagonal()))
        signs.append(np.sign(sizes) * (np.abs(sizes) > _ZERO * np.abs(sizes).max(axis=(1, 2), keepdims=True)))
    return np.concatenate(signs)


def _dependence(summary: Summary, signs: Floats) -> int:
    """Return `Brackets.dependence`. Residues a window apart are independent, and sometimes neighbours are better."""
    if summary.thin:
        return ceil(summary.window / 2)
    independent_sensors = isinstance(summary.law, IndependentLaw) or signs.any(axis=(0, 1)).sum() <= 1
    if summary.window == 2 and summary.form.loadings.count == 1 and independent_sensors:
        # A reading that raises one residue and lowers the next makes their counts steadier than independent ones.
        raises_both, lowers_both = (signs > 0).any(axis=0).all(axis=0), (signs < 0).any(axis=0).all(axis=0)
        if not (raises_both | lowers_both).any():
            return 1
    return summary.window


def _calibration(law: Law, signs: Floats) -> tuple[int, int]:
    """Return `Brackets.calibration_size` and `calibrated_draws`."""
    if isinstance(law, JointSampleLaw):
        return len(law.centred), signs.shape[1]
    used = signs.any(axis=0).sum(axis=0).tolist()
    marginals = zip(law.marginals, used, strict=True) if isinstance(law, IndependentLaw) else ()
    sampled = [(len(part.samples), draws) for part, draws in marginals if draws and isinstance(part, SampleMarginal)]
    return min((size for size, _ in sampled), default=0), sum(draws for _, draws in sampled)


def brackets_of(summary: Summary, axis: int) -> Brackets:
    """Return the brackets of one axis, which must not mix with the others in a residue."""
    by_level = {level: AxisNoise.of(summary, stratum, axis) for level, stratum in summary.strata.items()}
    levels = sorted(by_level, key=lambda level: by_level[level].steps.weights @ by_level[level].variances())
    places, noises = [_places(summary, level, axis) for level in levels], [by_level[level] for level in levels]
    pooled = _worth_pooling(places, noises)
    residues, noises = _Places.joined(places[:pooled]), noises[:pooled]
    count, signs, loadings = int(residues.counts.sum()), _sensors_used(noises), summary.form.loadings
    ranks, (size, draws) = ranks_for(count), _calibration(summary.law, signs)
    spread = residues.spread()
    finest = _FINEST * (spread if 0 < spread < np.inf else np.abs(summary.frame.grid.matrix[axis]).sum())
    return Brackets(
        ranks=ranks,
        residues=residues.brackets(ranks),
        noise=noise_brackets(noises, finest, negligible=1 / min(count, size or count)),
        dependence=_dependence(summary, signs),
        loadings=loadings.matrices[:, axis, axis] if isinstance(loadings, SeveralValues) else np.ones(1),
        calibration_size=size,
        calibrated_draws=draws,
    )
