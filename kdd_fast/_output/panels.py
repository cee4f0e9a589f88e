"""The single charts that plots and the report are made of."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from .._density.base import Density
from .._result.result import Result
from .._trust.bounds.bounds import Bounds
from .._trust.intervals import Intervals
from .._types import Floats
from .bounds_record import overbound_if_any
from .text import visible

BLUE, ORANGE, GREY, RED, GREEN = "#1f5fa8", "#d9730d", "#c3c8cf", "#b3261e", "#1b7f4b"
_POINTS = 400
_LONGEST_LABEL = 30
_DECADES = 6  # below the peak, on a log scale


@dataclass(frozen=True)
class NamedAxis:
    """One component of w, with its intervals if there are any."""

    name: str
    density: Density
    intervals: Intervals | None

    @classmethod
    def all_of(cls, density: Density, names: list[str], intervals: Intervals | None) -> list["NamedAxis"]:
        return [
            cls(name, density.marginal(axis), intervals.marginal(axis) if intervals else None)
            for axis, name in enumerate(names)
        ]

    def bulk(self) -> tuple[float, float]:
        """Return the range that shows the shape: long tails must not squeeze it."""
        least, first, third, most = self.density.ppf([0.0005, 0.25, 0.75, 0.9995])
        low, high = self.density.ppf([0.02, 0.98])
        reach = 3 * (third - first)
        low, high = max(least, low - reach), min(most, high + reach)
        return low - 0.08 * (high - low), high + 0.08 * (high - low)


def label_axes(ax: Axes, x: str, y: str) -> None:
    """Label the axes with text that is never read as mathematics or TeX."""
    for write, text in ((ax.set_xlabel, visible(x)), (ax.set_ylabel, visible(y))):
        half = _LONGEST_LABEL // 2
        short = text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[-half:]}"
        write(short, parse_math=False, usetex=False)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=6)
        ax.ticklabel_format(axis="x", scilimits=(-4, 5))


def _log_scale(ax: Axes) -> None:
    """Give the y axis a log scale with plain labels. Minor ticks and typeset powers would double the drawing's time."""
    ax.set_yscale("log")
    ax.yaxis.set_major_formatter(lambda value, _: f"1e{round(np.log10(value))}")
    ax.yaxis.set_minor_locator(NullLocator())


def _curves(ax: Axes, marginal: NamedAxis, low: float, high: float) -> Floats:
    quantiles = marginal.density.ppf(np.linspace(0.005, 0.995, 100))  # so that no narrow peak falls between points
    x = np.union1d(np.linspace(low, high, _POINTS), np.clip(quantiles, low, high))
    values, mean, variance = marginal.density.pdf(x), marginal.density.mean()[0], marginal.density.cov()[0, 0]
    ax.plot(x, values, color=BLUE, linewidth=1.6, label="estimate", zorder=3)
    if marginal.intervals:
        band = marginal.intervals._pdf(x)
        label = f"{100 * marginal.intervals.level:g}% band"
        ax.fill_between(x, band.lower, band.upper, color=BLUE, alpha=0.22, linewidth=0, label=label)
    gaussian = np.exp(-0.5 * np.minimum((x - mean) ** 2 / variance, 1000)) / np.sqrt(2 * np.pi * variance)
    ax.plot(x, gaussian, color=ORANGE, linestyle="--", linewidth=1.3, label="best Gaussian")
    ax.set_xlim(low, high)
    return values


def density(ax: Axes, marginal: NamedAxis) -> None:
    _curves(ax, marginal, *marginal.bulk())
    ax.set_ylim(bottom=0)
    label_axes(ax, marginal.name, "density")


def tails(ax: Axes, marginal: NamedAxis, n_residues: int) -> None:
    """Draw the density on a log scale, out to where about one step of the log is expected."""
    rare = min(max(1 / n_residues, 1e-6), 1e-3)
    low, high = marginal.density.ppf([rare, 1 - rare])
    values = _curves(ax, marginal, low - 0.05 * (high - low), high + 0.05 * (high - low))
    _log_scale(ax)
    ax.set_ylim(max(values.min() / 3, values.max() * 10.0**-_DECADES), 3 * values.max())
    label_axes(ax, marginal.name, "density, log scale")


def tail_bounds(ax: Axes, marginal: NamedAxis, bounds: Bounds) -> None:
    """Draw the probability beyond each point, outwards from the median, with its limits and the overbound."""
    from scipy.special import ndtr, ndtri

    floor, median = bounds._tails("plot").floor, float(marginal.density.ppf(0.5))
    overbound = overbound_if_any(bounds)
    rarest = overbound.probability if overbound else min(1.5 * floor, 0.5)
    outer = bounds.ppf([rarest, 1 - rarest])
    ends = np.nan_to_num([outer.lower[0], outer.upper[1]], neginf=median, posinf=median)
    ends = np.append(ends, marginal.bulk())
    low, high = median + 1.15 * (np.array([ends.min(), ends.max()]) - median)
    left, right = np.linspace(low, median, _POINTS), np.linspace(median, high, _POINTS)
    below, above, x = bounds.cdf(left), bounds.sf(right), np.append(left, right)
    lower, upper = np.append(below.lower, above.lower), np.append(below.upper, above.upper)
    estimated = np.append(marginal.density.cdf(left), 1 - marginal.density.cdf(right))
    bottom = floor / 10
    ax.plot(x, np.maximum(estimated, bottom / 10), color=BLUE, linewidth=1.6, label="estimate", zorder=3)
    label = f"{100 * bounds.confidence:g}% bounds"
    ax.fill_between(x, np.maximum(lower, bottom), upper, color=GREY, alpha=0.7, linewidth=0, label=label)
    if overbound:  # drawn only as far as it holds
        z = np.linspace(0, -ndtri(overbound.probability), 100)
        sides = overbound.left_mean - overbound.left_sigma * z, overbound.right_mean + overbound.right_sigma * z
        for side, name in zip(sides, ("Gaussian overbound", None), strict=True):
            ax.plot(side, ndtr(-z), color=GREEN, linestyle="-.", linewidth=1.3, label=name)
    _log_scale(ax)
    ax.set(xlim=(low, high), ylim=(bottom, 1.2))
    label_axes(ax, marginal.name, "tail probability")


def joint(ax: Axes, pair: Density, first: NamedAxis, second: NamedAxis) -> None:
    """Shade the smallest regions that hold 25, 50, 75, 90 and 99 % of the mass."""
    cov, draws = pair.cov(), pair.rvs(20_000, rng=0)
    heights = np.quantile(pair.pdf(draws), [0.01, 0.1, 0.25, 0.5, 0.75])
    held = draws[pair.pdf(draws) >= heights[0]]

    def lattice(marginal: NamedAxis, shaded: Floats) -> Floats:
        """Span the outer shade, unless long tails would squeeze the rest. The quantiles resolve narrow peaks."""
        low, high = marginal.bulk()
        low, high = np.clip([shaded.min(), shaded.max()], 2 * low - high, 2 * high - low)
        even = np.linspace(low - 0.08 * (high - low), high + 0.08 * (high - low), 240)
        return np.union1d(even, np.clip(marginal.density.ppf(np.linspace(0.005, 0.995, 100)), low, high))

    x, y = lattice(first, held[:, 0]), lattice(second, held[:, 1])
    values = pair.pdf(np.stack(np.meshgrid(x, y), axis=-1))
    levels = np.unique([*heights, 2 * max(values.max(), heights[-1])])
    ax.contourf(x, y, values, levels, colors=["#dfeaf6", "#b3cdea", "#7ba7d7", "#447fc0", "#17487f"])
    angles = np.linspace(0, 2 * np.pi, 200)
    ellipse = np.sqrt(-2 * np.log(0.1)) * np.column_stack([np.cos(angles), np.sin(angles)]) @ np.linalg.cholesky(cov).T
    ax.plot(*(pair.mean() + ellipse).T, color=ORANGE, linestyle="--", linewidth=1.3)
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    label_axes(ax, first.name, second.name)


def residue_fit(ax: Axes, name: str, fit: tuple[Floats, Floats, Floats], log: bool) -> None:
    edges, observed, predicted = fit
    ax.stairs(observed, edges, fill=True, color=GREY, label="residues")
    ax.plot((edges[1:] + edges[:-1]) / 2, predicted, color=BLUE, linewidth=1.6, label="estimate with sensor noise")
    if log:
        _log_scale(ax)
        ax.set_ylim(max(observed[observed > 0].min() / 3, observed.max() * 10.0**-_DECADES), 3 * observed.max())
    else:  # long tails are left to the log scale
        shown = np.flatnonzero(np.maximum(observed, predicted) > 0.002 * observed.max())
        ax.set_xlim(edges[max(shown[0] - 1, 0)], edges[min(shown[-1] + 2, len(observed))])
    label_axes(ax, name, "residues, log scale" if log else "residues")


def tuning(ax: Axes, estimate: Result) -> None:
    curve = estimate.tuning
    assert curve is not None
    finite = np.isfinite(curve.scores)
    excess = np.where(finite, curve.scores, np.nan) - (curve.scores[finite].min() if finite.any() else 0.0)
    if curve.parameter == "candidate":
        labels, used = list(estimate.parameters["scores"]), estimate.parameters["weights"]
        ax.scatter(excess, range(len(labels)), c=[BLUE if label in used else GREY for label in labels], clip_on=False)
        ax.set_yticks(range(len(labels)), [f"{k} ({used[k]:.0%})" if k in used else k for k in labels])
        ax.set_xscale("symlog", linthresh=1)
        ax.set(xlim=(0, max(2 * np.nanmax(excess, initial=0), 10)), ylim=(len(labels) - 0.5, -0.5))
        ax.grid(axis="y", color="#eceef1")
        ax.set_axisbelow(True)
        label_axes(ax, "log evidence lost to the best", "")
        return
    style = "o" if curve.parameter == "components" else ".-"  # two mixtures may have the same size
    ax.plot(curve.values, excess, style, clip_on=False, color=BLUE, label=f"criterion: {visible(curve.criterion)}")
    ax.axvline(curve.chosen, color=ORANGE, linestyle="--", label=f"chosen: {curve.chosen:.3g}")
    if curve.parameter == "components" and curve.values.max() <= 20:
        ax.locator_params(axis="x", integer=True)
    else:
        ax.set_xscale("log")
    if (excess > 0).any():  # scores span many decades, and the choice is made among the least
        linear = 10 ** np.floor(np.log10(np.quantile(excess[excess > 0], 0.1)))
        ax.set_yscale("symlog", linthresh=linear)
        ax.set_yticks([0, *(tick for tick in ax.get_yticks() if tick >= linear)])
        ax.set_ylim(0, 2 * np.nanmax(excess))
    label_axes(ax, curve.parameter, "score above the best")
