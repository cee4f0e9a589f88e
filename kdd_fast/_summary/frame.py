"""Choosing the grid from a pilot sample of the residues."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.jit import Floats, Ints
from .._core.residues import USED
from .._grid import Grid
from .._log import Log

MAX_GRID_DIMENSIONS = 3
MIN_RESIDUES = 20
PILOT = 2048
_GOLDEN = (5**0.5 - 1) / 2
_SPREAD = np.sort((np.arange(1, PILOT + 1) * _GOLDEN) % 1.0)  # even, and in step with no period
_LONG_LOG = 2**16
_MARGIN = 0.1 * np.sqrt(13)  # irrational, so that the values of a quantised log miss the cells' edges
_SHEAR_ABOVE = 0.7  # correlation
_FAR = 16  # half-widths of the pilot's range


class Sizing(NamedTuple):
    """Grid sizes for one number of dimensions."""

    fewest: int  # cells per axis for a short log; a long one gets `usual`
    usual: int
    most: int
    per_peak: float  # cells wanted per standard deviation of the sharpest peak
    per_bulk: float  # cells needed per standard deviation of the bulk
    folds: int


SIZINGS = {1: Sizing(512, 1024, 8192, 32, 12, 16), 2: Sizing(64, 128, 512, 6, 3, 16), 3: Sizing(32, 48, 96, 3, 2, 8)}
NO_GRID = Sizing(1, 1, 1, 0, 0, 16)


@dataclass(frozen=True)
class Frame:
    """Where a summary counts. `centre` and `reach` are in cells; see `tally.Layout`."""

    grid: Grid
    automatic: bool
    centre: Floats
    reach: Floats
    noise_traces: Floats  # the pilot's least and largest noise variance

    @property
    def sizing(self) -> Sizing:
        return SIZINGS.get(self.grid.ndim, NO_GRID)


def fast_size(cells: float) -> int:
    """Return the first of 4, 6, 8, 12, 16, 24, ... that is not below `cells`."""
    power = 1 << max(int(np.ceil(cells)) - 1, 3).bit_length()
    return 3 * power // 4 if power > 4 and 3 * power // 4 >= cells else power


def too_few(found: int, log: Log) -> ValueError:
    what = "samples" if log.window == 1 else "residues"
    return ValueError(
        f"Too few steps: {len(log.z):,} rows give {found} usable {what}, and at least {MIN_RESIDUES} are needed."
        + (" The rest have missing values." if found < log.n_residues else "")
    )


def _pilot(log: Log) -> tuple[Floats, Floats]:
    """Return up to about PILOT residues from all over the log, in the user's units, and their noise."""
    recipe = log.recipe(np.eye(log.ndim), np.zeros(log.ndim))

    def usable(indices: Ints) -> tuple[Floats, Floats]:
        found = log.residues(recipe, indices)
        good = found.status == USED
        return (found.values, found.covs) if good.all() else (found.values[good], found.covs[good])

    n = log.n_residues
    values, covs = usable(np.arange(n) if n <= PILOT else (_SPREAD * n).astype(np.int64))
    if n > PILOT and (len(values) < PILOT // 8 or (values == values[0]).all(axis=0).any()):
        # Mostly missing or mostly constant: read on until there is something to size a grid by.
        for start in range(0, n, 8 * PILOT):
            more, more_covs = usable(np.arange(start, min(start + 8 * PILOT, n)))
            if len(values) >= PILOT // 8:
                novel = (more != values[0])[:, (values == values[0]).all(axis=0)].any(axis=1)
                more, more_covs = more[novel], more_covs[novel]
            values = more if start == 0 and len(values) < PILOT // 8 else np.concatenate([values, more])
            covs = more_covs if len(values) == len(more) else np.concatenate([covs, more_covs])
            if len(values) >= PILOT // 8 and (values != values[0]).any(axis=0).all():
                break
    if len(values) < MIN_RESIDUES:
        raise too_few(len(values), log)
    return values, covs


def _require_variation(log: Log, values: Floats) -> None:
    rows = log.z[:: len(log.z) // 16 + 1, :, 0]
    if not (np.fmax.reduce(rows) > np.fmin.reduce(rows)).any():
        whole = log.z[:, :, 0]
        if not (np.fmax.reduce(whole) > np.fmin.reduce(whole)).any():
            raise ValueError("The data are constant: every row has the same value, so there is no noise to measure.")
    constant = np.ptp(values, axis=0) <= 1e-14 * np.abs(values[0])
    if constant.any():
        raise ValueError(
            f"The residues of component {log.components[int(constant.argmax())]} are constant: the data follow "
            "the model exactly there, so there is no noise to measure. Check for a stuck sensor."
        )


def _basis(values: Floats, always: bool) -> Floats | None:
    """Return the unit lower-triangular basis that decorrelates the bulk, or None if none is needed."""
    ordered = np.sort(values, axis=0)
    tail = len(values) // 20
    bulk = values[(np.abs(values - ordered[len(values) // 2]) <= 2 * (ordered[-1 - tail] - ordered[tail])).all(axis=1)]
    bulk = bulk if len(bulk) > values.shape[1] and np.ptp(bulk, axis=0).all() else values
    correlation = np.corrcoef(bulk.T)
    if not always and np.abs(np.tril(correlation, -1)).max() < _SHEAR_ABOVE:
        return None
    lower = bulk.std(axis=0)[:, None] * np.linalg.cholesky(correlation + 1e-12 * np.eye(len(correlation)))
    return lower / np.diag(lower)


def _axis(ordered: Floats, noise: float, sizing: Sizing, fewest: int) -> tuple[float, float, int]:
    """Return the lower edge, upper edge and number of cells for one axis's sorted residues."""
    m = len(ordered)
    tail = 1 + m // 1000
    low, high = ordered[tail], ordered[-1 - tail]
    if low == high:
        low, high = ordered[0], ordered[-1]
    low, high = low - _MARGIN * (high - low), high + _MARGIN * (high - low)
    if sizing is NO_GRID:
        return low, high, 1
    bulk = max((ordered[-1 - m // 10] - ordered[m // 10]) / 2.56, noise / 4) or (high - low) / 10
    half = 0.5 * sizing.most * bulk / sizing.per_bulk  # heavy tails and glitches stretch it no further
    low, high = max(low, ordered[m // 2] - half), min(high, ordered[m // 2] + half)
    peak = max((ordered[m // 5 :] - ordered[: m - m // 5]).min() / 0.507, noise / 4, bulk / 64)
    return low, high, min(max(fast_size((high - low) / peak * sizing.per_peak), fewest), sizing.most)


def choose_frame(log: Log, grid: Grid | int | tuple[int, ...] | None, long: bool = False) -> Frame:
    """Return the frame for a log. `grid` is the user's grid, only its shape, or None."""
    if log.n_residues < MIN_RESIDUES:
        raise too_few(log.n_residues, log)
    d, sizing = log.ndim, SIZINGS.get(log.ndim, NO_GRID)
    if isinstance(grid, Grid) and grid.ndim != d:
        raise ValueError(f"The grid has {grid.ndim} axes, but the density has {d}.")
    values, covs = _pilot(log)
    _require_variation(log, values)
    basis = grid.basis if isinstance(grid, Grid) else _basis(values, sizing is NO_GRID) if d > 1 else None
    mean_cov, along = covs.mean(axis=0), values
    if basis is not None:
        inverse = np.linalg.inv(basis)
        mean_cov, along = inverse @ mean_cov @ inverse.T, values @ inverse.T
    ordered = np.sort(along.T, axis=1)
    if (ordered[:, -1] - ordered[:, 0] <= 1e-14 * np.abs(ordered[:, 0])).any():
        raise ValueError("The residues' components are exact multiples of each other. Pick fewer with components=.")
    fewest = sizing.usual if long or log.n_residues >= _LONG_LOG else sizing.fewest
    axes = [_axis(ordered[i], max(mean_cov[i, i], 0) ** 0.5, sizing, fewest) for i in range(d)]
    low, high, shape = (np.array(column) for column in zip(*axes, strict=True))
    centre = np.clip(ordered, low[:, None], high[:, None]).mean(axis=1)
    reach = _FAR * 0.5 * (high - low)
    automatic = grid is None
    if sizing is NO_GRID:
        if not automatic:
            raise ValueError(f"A grid has at most {MAX_GRID_DIMENSIONS} axes, but the density has {d}.")
        low, high = centre - reach, centre + reach
    if not isinstance(grid, Grid):
        grid = Grid(low, high, shape if grid is None else grid, basis)
    centre = (centre - grid.lower) / grid._step
    reach = np.maximum(reach / grid._step, np.abs(centre - np.divide(grid.shape, 2)) + np.divide(grid.shape, 2))
    traces = covs.reshape(len(covs), -1) @ (grid._inverse.T @ grid._inverse).ravel()
    return Frame(grid, automatic, centre, reach, np.array([traces.min(), traces.max()]))
