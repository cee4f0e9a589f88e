"""Charts laid out as figures. Each function fills an empty figure and sets its size."""

import io
import warnings
from collections.abc import Callable
from functools import partial
from itertools import combinations
from math import ceil
from typing import Any

from .._base.optional import needing
from .._density.base import Density
from .._messages import Call, InputError, Message
from .._result.result import ResidueFit, Result
from .._trust.bounds.bounds import Bounds
from .._trust.intervals import Intervals
from .bounds_record import Shown
from .text import Names, axis_names

with needing("matplotlib", "A plot or a report", '"kdd-fast[plot]"'):
    from matplotlib import style
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from . import panels
    from .panels import NamedAxis

_WIDTH = 9.6  # inches


def _axes(figure: Figure, count: int, columns: int, height: float = 3.0) -> list[Axes]:
    rows = ceil(count / columns)
    figure.set_size_inches(_WIDTH, rows * height + 0.4)
    figure.set_layout_engine("constrained")
    return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def _columns(count: int) -> int:
    return 2 if count == 4 else min(count, 3)


def add_legend(figure: Figure) -> None:
    handles = {
        label: handle for ax in figure.axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    if handles:
        legend = figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=5, frameon=False)
        for text in legend.get_texts():
            text.set(parse_math=False, usetex=False)


def densities(figure: Figure, estimate: Result, marginals: list[NamedAxis]) -> None:
    """Draw a row for each component: its density, and its tails."""
    axes = _axes(figure, 2 * len(marginals), 2, 3.4 if len(marginals) == 1 else 2.5)
    for marginal, left, right in zip(marginals, axes[::2], axes[1::2], strict=True):
        panels.density(left, marginal)
        panels.tails(right, marginal, estimate.n_residues)
    add_legend(figure)


def sensor_axes(estimate: Result) -> list[NamedAxis]:
    """Return the axes of a learned sensor noise, if there is one."""
    density, learned = estimate.noise_density, estimate.learned
    if density is None or learned is None:
        return []
    unit = "" if learned._statement == "none" else " / stated sigma"
    names = ["v"] if density.ndim == 1 else [f"v[{axis}]" for axis in range(density.ndim)]
    return NamedAxis.all_of(density, [name + unit for name in names], None)


def tail_bounds(figure: Figure, marginals: list[NamedAxis], bounds: Bounds) -> None:
    axes = _axes(figure, len(marginals), _columns(len(marginals)))
    for axis, (ax, marginal) in enumerate(zip(axes, marginals, strict=True)):
        panels.tail_bounds(ax, marginal, bounds.marginal(axis))
    add_legend(figure)


def pairs_of(density: Density, most: int = 6) -> list[tuple[int, int]]:
    """Return the pairs of axes to draw: all of them, or the most correlated."""
    cov = density.cov()
    ranked = sorted(
        combinations(range(density.ndim), 2), key=lambda p: -(cov[p] ** 2) / cov[p[0], p[0]] / cov[p[1], p[1]]
    )
    return sorted(ranked[:most])


def joints(figure: Figure, density: Density, marginals: list[NamedAxis]) -> None:
    pairs = pairs_of(density)
    axes = _axes(figure, len(pairs), min(len(pairs), 3), 4.4 if len(pairs) == 1 else 2.9)
    for ax, (i, j) in zip(axes, pairs, strict=True):
        panels.joint(ax, density.marginal([i, j]), marginals[i], marginals[j])
        ax.set_box_aspect(1)


def residue_fits(figure: Figure, names: list[str], fits: list[ResidueFit]) -> None:
    axes = _axes(figure, 2 * len(fits), 2, 3.0 if len(fits) == 1 else 2.3)
    for i, ax in enumerate(axes):
        panels.residue_fit(ax, names[i // 2], fits[i // 2], log=i % 2 == 1)
    add_legend(figure)


def tuning(figure: Figure, estimate: Result) -> None:
    rows = len(estimate.parameters["scores"]) if estimate.tuning and estimate.tuning.parameter == "candidate" else 10
    panels.tuning(_axes(figure, 1, 1, 0.6 + 0.24 * rows)[0], estimate)
    add_legend(figure)


def svg(draw: Callable[..., None], *arguments: Any) -> bytes:
    """Return what `draw(figure, *arguments)` draws, whatever the user's style and backend."""
    file = io.BytesIO()
    with style.context(["default", {"svg.fonttype": "none", "svg.hashsalt": "kdd"}]), warnings.catch_warnings():
        # Text stays text, so the browser's fonts draw it.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure()
        draw(figure, *arguments)
        figure.savefig(file, format="svg", metadata={"Date": None})
    return file.getvalue()


def _require_own(density: Density, intervals: object, bounds: object) -> None:
    if intervals is not None and not (isinstance(intervals, Intervals) and intervals._estimate is density):
        raise InputError(
            "intervals must come from this result's ", Call("intervals()"), f", and {intervals!r} does not."
        )
    if not (
        bounds is False or isinstance(bounds, Message) or (isinstance(bounds, Bounds) and bounds.ndim == density.ndim)
    ):
        raise InputError(
            "bounds must be True, False or come from this result's ", Call("bounds()"), f", not {bounds!r}."
        )


def plot(estimate: Result, names: Names, intervals: Intervals | None, bounds: Shown | bool) -> Figure:
    from matplotlib import pyplot

    density = estimate.density
    _require_own(density, intervals, bounds)
    marginals = NamedAxis.all_of(density, axis_names(names, density.ndim), intervals)
    charts: list[Callable[[Axes], None]] = [partial(panels.density, marginal=marginal) for marginal in marginals]
    if density.ndim == 1:
        charts.append(partial(panels.tails, marginal=marginals[0], n_residues=estimate.n_residues))
    elif density.ndim == 2:
        charts.append(partial(panels.joint, pair=density, first=marginals[0], second=marginals[1]))
    if isinstance(bounds, Bounds):
        charts += [partial(panels.tail_bounds, marginal=m, bounds=bounds.marginal(i)) for i, m in enumerate(marginals)]
    charts += [partial(panels.density, marginal=marginal) for marginal in sensor_axes(estimate)]
    figure = pyplot.figure()
    columns = _columns(len(charts) if density.ndim <= 2 else density.ndim)
    for chart, ax in zip(charts, _axes(figure, len(charts), columns), strict=True):
        chart(ax)
    add_legend(figure)
    if estimate.warnings:
        figure.suptitle(f"{len(estimate.warnings)} warning(s): read them before you use this density", color=panels.RED)
    return figure
