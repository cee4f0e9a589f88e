"""The kdd method for many short scalar series together.

A short series costs little in the kernels and a lot in the Python around them. Here each series gets the
same grid, kernels and result as from `identify`, but those whose cells are of one size share their noise
sum, their kernels run side by side, and their transforms are done as one stack.
"""

from collections import defaultdict
from copy import copy
from dataclasses import dataclass, replace
from math import log2
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.grid import Lattice
from .._core import fft, tally, threads
from .._core.jit import frozen
from .._core.residues import emit
from .._core.rows import USED, Rows
from .._estimators.fit import Options
from .._estimators.fourier import kdd
from .._residues.log import Log
from .._summary.binned import Binned
from .._summary.frame import LONG_LOG, SIZINGS, Frame, axis_for
from .._summary.grain import grain
from .._summary.mdm import Mdm
from .._summary.moments import SEGMENTS, MomentSums, span_for
from .._summary.overflow import Outliers
from .._summary.pilot import MIN_RESIDUES, pilot_indices, rounding_share, typical_step
from .._summary.regrid import GLITCHES
from .._summary.scan import layout_for, new_totals, scan, task_edges
from .._summary.summary import Summary
from .._trust.diagnostics import check_fit
from .._types import Floats
from .estimate import Estimate
from .pipeline import Plan, assemble

_SIZING = SIZINGS[1]
_THREADED_FROM = 2**14  # residues a series; below, handing the GIL over costs more than a second core gains


class Kind:
    """What series of one length and model have in common. `log` is any one of them."""

    def __init__(self, log: Log, noise_key: object) -> None:
        n = log.n_residues
        self.log, self.recipe, self.rows, self.pilot = log, log.recipe(), log.rows(0, n), pilot_indices(n)
        self.edges, self.statuses = task_edges(0, 0, n, n), np.array([n, 0, 0, 0])
        self.noise_key = noise_key, 0 if log.constant_noise else n  # kinds with one key share noise sums
        whole = Log(
            log.arrays._replace(z=np.zeros((n + 1, 1, 1)), u=np.zeros((1, *log.arrays.u.shape[1:]))),
            log.law,
            None,
            True,
        )
        found = whole.residues(self.recipe, self.pilot[:1] if log.constant_noise else self.pilot)
        self.taps, self.extremes = found.taps[0], np.array([found.covs.min(), found.covs.max()])
        self.deviation = found.covs[typical_step(found.covs)].item() ** 0.5


def can_stack(plan: Plan, log: Log) -> bool:
    options = plan.options
    choices = plan.grid, plan.window, options.bandwidth, options.eps, options.criterion, options.support
    scalar = log.n_z == log.n_w == 1 and not len(log.form.taps)
    return (
        plan.method == "kdd"
        and all(c is None for c in choices)
        and scalar
        and MIN_RESIDUES <= log.n_residues < LONG_LOG
    )


@dataclass(slots=True)
class Series:
    kind: Kind
    z: NDArray[Any]
    u: NDArray[Any]
    result: Estimate | None = None  # None is left for a series that needs the ordinary pipeline


@dataclass(slots=True)
class _Framed:
    series: Series
    rows: Rows
    values: Floats
    frame: Frame


@dataclass(frozen=True)
class _Template:
    """What the ordinary pipeline made of one series, and all with such cells have in common."""

    summary: Summary
    data: Binned


class Stacker:
    """Keeps a batch's noise sums from one block of series to the next."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._templates: dict[object, _Template] = {}
        self._values, self._status = np.empty((0, 1)), np.empty(0, np.uint8)  # a block's residues

    def run(self, block: list[Series]) -> None:
        calls, at, nothing = [], 0, (np.empty((0, 1, 1)), np.empty((0, 0, 1, 1)))
        if len(self._values) < (size := sum(series.kind.log.n_residues for series in block)):
            self._values, self._status = np.empty((size, 1)), np.empty(size, np.uint8)
        for series in block:
            kind, own = series.kind, slice(at, at := at + series.kind.log.n_residues)
            rows = type(kind.rows)(frozen(series.z), frozen(series.u), *kind.rows[2:])
            calls.append((rows, kind.recipe, 1, self._values[own], *nothing, self._status[own]))
        _run_kernels(emit, calls, size)
        groups = defaultdict(list)
        for series, (rows, _, _, values, _, _, status) in zip(block, calls, strict=True):
            if status.max() == USED and (frame := _frame(series, values[:, 0])):
                rung = round(1e4 * log2(frame.grid.step[0] / series.kind.deviation))
                groups[series.kind.noise_key, frame.grid.shape, rung].append(_Framed(series, rows, values, frame))
        for key, group in groups.items():
            if key not in self._templates:
                self._templates[key] = self._template(group[0])
            _fit(self._templates[key], group)

    def _template(self, first: _Framed) -> _Template:
        series = first.series
        log = Log(series.kind.log.arrays._replace(z=series.z, u=series.u), series.kind.log.law, None, True)
        summary = self.plan.empty(log, replace(first.frame, automatic=False))
        scan(summary, log)
        summary.outliers = Outliers.empty(1)
        return _Template(summary, Binned.of(summary))


def _run_kernels(kernel: Any, calls: list[Any], residues: int) -> None:
    with threads.limit(None if residues >= _THREADED_FROM * len(calls) else 1):
        threads.run_each(kernel, calls)


def _frame(series: Series, values: Floats) -> Frame | None:
    kind, ordered = series.kind, values.take(series.kind.pilot)
    ordered.sort()
    if ordered[-1] == ordered[0] or kind.deviation == 0:
        return None
    axis = axis_for(ordered, kind.deviation, _SIZING, _SIZING.fewest)
    rounding, step = rounding_share(series.z, kind.taps, np.array([axis.variance])), (axis.high - axis.low) / axis.cells
    if not rounding < 0.01:
        return None
    grid = Lattice.trusted(np.array([axis.low]), np.array([axis.high]), (axis.cells,), None)
    return Frame(grid, True, np.array([(axis.centre - axis.low) / step]), rounding, kind.extremes / step**2)


def _count(shared: Summary, group: list[_Framed]) -> tuple[NDArray[np.int32], list[Summary]]:
    """Return the counts `(series, strata, folds, cells)`, and summaries with each series' own moments."""
    layout, summaries, calls = layout_for(shared, sorted(shared.strata), 0), [], []
    counts = np.zeros((len(group), len(shared.strata), _SIZING.folds, *shared.frame.grid.shape), np.int32)
    for i, item in enumerate(group):
        kind, grid, n = item.series.kind, item.frame.grid, len(item.values)
        totals = new_totals(counts[i : i + 1], np.empty(n, np.uint8), SEGMENTS, 1, shared.lags)
        recipe = kind.recipe._replace(output=grid.inverse, offset=grid.lower / grid.step)
        calls.append((0, 1, item.rows, recipe, layout._replace(centre=item.frame.centre), kind.edges, totals))
        summary = copy(shared)  # so short a series has one task per segment
        summary.frame, summary.moments = item.frame, MomentSums(span_for(n), totals.products, totals.noise, totals.axes)
        summary.statuses = kind.statuses
        summaries.append(summary)
    _run_kernels(tally.tally, calls, sum(len(item.values) for item in group))
    return counts, summaries


def _off_grid(item: _Framed, count: int) -> Floats | None:
    """Return the cells of the residues beyond the grid, or None if they call for the ordinary pipeline."""
    if count == 0:
        return np.empty((0, 1))
    cells, size = np.floor(item.frame.grid.to_cells(item.values)) + 0.5, item.frame.grid.shape[0]
    beyond = cells[((cells < 0) | (cells > size))[:, 0]]
    return (
        beyond if len(beyond) == count <= GLITCHES and np.abs(beyond - size / 2).max() < item.frame.reach - 1 else None
    )


def _fit(template: _Template, group: list[_Framed]) -> None:
    common, shape = template.data, template.data.grid.shape
    counts, summaries = _count(template.summary, group)
    halves = counts.reshape(*counts.shape[:2], -1, 2, *shape).sum(axis=2, dtype=np.int32)
    halves = np.array(halves.swapaxes(1, 2), float, order="C")
    pooled = halves[:, 0] + halves[:, 1]
    sizes = pooled.sum(axis=2)
    on_grid, datas = sizes.sum(axis=1), {}
    transfers, pooled_counts = np.einsum("ks,sf->kf", sizes, common.transfer), pooled.sum(axis=1)
    smooth = (np.maximum(*grain(pooled_counts, transfers, 1)) == 1).tolist()
    for i, (item, count) in enumerate(zip(group, on_grid.tolist(), strict=True)):
        n = len(item.values)
        if smooth[i] and (beyond := _off_grid(item, n - int(count))) is not None:
            steps, off_grid = common.steps if len(common.steps) > 1 else [n], (beyond, np.ones(len(beyond), np.int64))
            datas[i] = Binned(
                item.frame.grid, counts[i], common.transfer, common.law, common.noise, steps, off_grid, common.loadings
            )
            vars(datas[i]).update(pooled=pooled[i], sizes=sizes[i])
    if not (kept := list(datas)):
        return
    mdms = [Mdm.of(summaries[i], data) for i, data in datas.items()]
    fits = [kdd.fit(data, mdm, Options()) for data, mdm in zip(datas.values(), mdms, strict=True)]
    masses = np.array([fit.masses for fit in fits])
    predicted = fft.inverse(fft.forward(masses, 1) * transfers[kept], shape)
    misfits = np.abs((predicted - pooled_counts[kept]).cumsum(axis=1)).max(axis=1) / on_grid[kept]
    resolutions: dict[bytes, Floats] = {}
    for (i, data), mdm, fit, misfit in zip(datas.items(), mdms, fits, misfits.tolist(), strict=True):
        if (key := data.sizes.tobytes()) not in resolutions:
            resolutions[key] = data.resolution()
        fits_residues = check_fit(misfit, float(on_grid[i]))
        group[i].series.result = assemble(summaries[i], "kdd", data, mdm, fit, fits_residues, resolutions[key].copy())
