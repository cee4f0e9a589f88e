"""Checks of the residues' counts on the grid, and of the estimate against them."""

from ..._base.grid import summed_to
from ..._core.counts import largest_gap
from ..._core.rows import USED
from ..._messages import Call, Option
from ..._summary.binned import Binned
from ..._summary.summary import Summary
from ..._types import Floats
from .diagnostic import Diagnostic, failure

_OFF_AUTOMATIC_GRID, _OFF_GIVEN_GRID = 0.005, 0.001  # shares of the residues
_FEW = 4  # residues off the grid never fail the check
_CROWDED = 0.25  # of the residues in one cell of an axis


def misfit(data: Binned, predicted: Floats) -> float:
    """Return the largest gap between the residues' distribution function and the predicted one, on any axis."""
    counts = data.all_counts
    gaps = [largest_gap(summed_to(counts, axis), summed_to(predicted, axis)) for axis in range(counts.ndim)]
    return max(gaps) / data.on_grid


def fit(distance: float, count: float) -> Diagnostic:
    figure = f"their distribution functions differ by up to {distance:.3f}"
    if distance <= 0.01 + 2 / count**0.5:
        return Diagnostic(
            True, distance, f"The estimate, convolved with the sensor noise, fits the residues: {figure}."
        )
    return failure(
        distance,
        f"The estimate, convolved with the sensor noise, does not fit the residues: {figure}.",
        remedy=(
            "Check the size and shape of the sensor noise and any settings that you fixed, or try another method. ",
            Call("kdd.learn"),
            " fits the sensor noise too.",
        ),
    )


def on_grid(summary: Summary, data: Binned) -> Diagnostic:
    total = data.total
    off = total - min(round(data.on_grid), total)
    share, figure = off / total, f"{off:,} of {total:,} residues ({off / total:.2%})"
    if off <= max((_OFF_AUTOMATIC_GRID if summary.frame.automatic else _OFF_GIVEN_GRID) * total, _FEW):
        message = f"{figure} lie off the grid."
        if not summary.thin and (drowned := summary.statuses.item(USED) - total):
            message += f" Another {drowned:,} have so much sensor noise that they say nothing of the shape."
        return Diagnostic(True, share, message)
    remedy = "Widen the grid: it must cover the residues, not only w."
    if summary.frame.automatic:
        remedy = "Look for glitches or placeholder values, and mark them as missing (NaN)."
    cause = f"Mass lies off the grid: {figure}. The density leaves them out and describes the rest."
    return failure(share, cause, remedy=remedy)


def cells(data: Binned) -> Diagnostic:
    marginals = [summed_to(data.all_counts, axis) for axis in range(data.grid.ndim)]
    share = max([own.item(own.argmax()) for own in marginals]) / data.on_grid
    if share <= _CROWDED + 1 / data.total**0.5:
        return Diagnostic(True, share, f"The fullest cell of an axis holds {share:.1%} of the residues.")
    return failure(
        share,
        f"One cell of an axis holds {share:.0%} of the residues: the grid is too coarse for them, or the log is "
        "quantised or stuck.",
        remedy=(
            "Give a finer ",
            Option("grid"),
            ", mark stale readings as missing (NaN), or for quantised ones use a longer step.",
        ),
    )


def grain(power: float) -> Diagnostic:
    if power == 1:
        return Diagnostic(True, power, "The residues are as smooth as the sensor noise must make them.")
    return failure(
        power,
        f"The residues have finer detail than the stated sensor noise allows, {power:.3g} times what chance gives: "
        "readings are quantised or repeated, or R is overstated. That detail was smoothed away, at some cost in "
        "resolution.",
        remedy="Mark stale readings as missing (NaN), and check R.",
    )
