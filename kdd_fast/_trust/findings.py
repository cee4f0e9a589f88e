"""What was learned, and what could not be, in plain words."""

from collections.abc import Sequence

import numpy as np

from .._density.base import Density
from .._filter.fit import Fit, Part
from .._filter.noises import Noises, Source, joined
from .._filter.uncertainty import Quantity, Uncertainty
from .._messages import At, Message, Option
from .._types import Floats
from .checks.diagnostic import Diagnostic
from .shape import DIFFERENT

_NOISES = {"process": "the process noise", "sensor": "the sensor noise"}
_LISTED = 10
_IN_BRIEF_FROM = 3  # axes; a sentence for each would not fit a screen
_CLEARLY_WIDER, _ABSURDLY_WIDE = 1.5, 1e3  # the widest term's deviation over the most common one's
UNMODELLED_LINK = "Some axes are taken as independent though they are not, so trust only each axis's own density."
_SHOWS_SHAPE = 12.0  # the root of the readings, times the square of the share of one w's variance that they reveal
_COMPARED_POINTS = 256  # quantiles at which two densities are compared
_LASTS_TOO_LONG = 0.1  # of the log
_ONE_STEP_DOMINATES = 0.5  # of w's variance, in terms that hold two steps of the log or fewer


def time_constants(rho: Floats) -> Floats:
    """Return the steps in which a correlation falls by a factor of e."""
    with np.errstate(divide="ignore"):
        return -1 / np.log(np.abs(rho))


def _listed(words: list[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def _figures(values: Floats, form: str = ".3g") -> str:
    return _listed([format(value, form) for value in values])


def _name(side: str, axes: tuple[int, ...], count: int) -> str:
    return _NOISES[side] + ("" if len(axes) == count else f" on axis {_listed(list(map(str, axes)))}")


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _rounded(value: float) -> str:
    """Return two digits, without an exponent."""
    return f"{float(f'{value:.2g}'):,.10g}"


def _times(ratio: float) -> str:
    return _rounded(ratio) if ratio < _ABSURDLY_WIDE else f"over {_rounded(_ABSURDLY_WIDE)}"


def _widths(source: Source) -> Floats:
    """Return each term's deviation over that of the most common one."""
    deviations = np.sqrt(np.diagonal(source.covs, axis1=1, axis2=2)).prod(axis=1) ** (1 / len(source.axes))
    return deviations / deviations[source.weights.argmax()]


def _stays(transitions: list[Floats]) -> str:
    stays = np.concatenate([1 / (1 - transition.diagonal()) for transition in transitions])
    return f"for {' to '.join(dict.fromkeys(map(_rounded, (stays.min(), stays.max()))))} steps on average"


def _shape(source: Source) -> str:
    if source.size == 1:
        return "is Gaussian"
    widths, shape = _widths(source), f"is a mixture of {source.size} Gaussians"
    if np.ptp(source.means, axis=0).any():
        shape += " with different means"
    if widths.max() > _CLEARLY_WIDER:
        share = 100 * source.weights[widths.argmax()]
        shape += f"; {share:.2g}% of it is {_times(widths.max())} times as wide as the most common"
    return shape if source.transition is None else f"{shape}. Its terms last, {_stays([source.transition])}"


def _shapes_in_brief(side: str, sources: Sequence[Source]) -> str:
    """Describe a noise whose axes each have a mixture of their own."""
    axes = _listed([str(source.axes[0]) for source in sources])
    sizes = _listed([str(source.size) for source in sources])
    widest = _listed([_times(_widths(source).max()) for source in sources])
    text = f"{_NOISES[side]} is a mixture of {sizes} Gaussians on axes {axes}"
    text += f"; the widest is {widest} times as wide as the most common"
    if lasting := {str(source.axes[0]): source.transition for source in sources if source.transition is not None}:
        where = "" if len(lasting) == len(sources) else f" on axis {_listed(list(lasting))}"
        text += f". Its terms last{where}, {_stays(list(lasting.values()))}"
    return _sentence(text)


def _colour(side: str, rho: Floats) -> list[str]:
    axes = tuple(np.flatnonzero(rho).tolist())
    if not axes:
        return []
    what = "is coloured" if side == "process" else "has a part that drifts"
    lasting = f"a correlation of {_figures(rho[list(axes)])} from step to step"
    if (rho[list(axes)] > 0).all():
        lasting += f", or a time constant of {_figures(time_constants(rho[list(axes)]))} steps"
    driven = ". The density is that of the white noise that drives it" if side == "process" else ""
    return [_sentence(f"{_name(side, axes, len(rho))} {what}, with {lasting}{driven}")]


def describe(noises: Noises, learned_sides: list[str], in_units: Source, sigma_factors: Floats | None) -> list[str]:
    """`in_units` is the sensor noise of a usual row. `sigma_factors` are its deviations over any stated ones."""
    sentences, (offsets, R) = [], in_units.moments()
    for side, sources, rho in (("process", noises.process, noises.w_rho), ("sensor", noises.sensor, noises.v_rho)):
        if side not in learned_sides:
            sentences.append(_sentence(f"{_NOISES[side]} was not learned"))
        elif all(source.size == 1 for source in sources):
            correlated = any(len(source.axes) > 1 for source in sources)
            sentences.append(_sentence(f"{_NOISES[side]} is Gaussian{', with correlated axes' if correlated else ''}"))
        elif len(sources) >= _IN_BRIEF_FROM and all(source.size > 1 and len(source.axes) == 1 for source in sources):
            sentences.append(_shapes_in_brief(side, sources))
        else:
            sentences += [_sentence(f"{_name(side, source.axes, len(rho))} {_shape(source)}") for source in sources]
        sentences += _colour(side, rho)
    if "sensor" in learned_sides and (np.abs(offsets) > 1e-6 * np.sqrt(R.diagonal())).any():
        sentences.append(f"The sensors disagree, by offsets of {_figures(offsets)}. The filter allows for those.")
    if sigma_factors is not None and "sensor" in learned_sides:
        sentences.append(f"The sensor noise is {_figures(sigma_factors, '.2g')} times the stated sigmas.")
    return sentences


def _quantity(quantity: Quantity, part: Part, fit: Fit, unknowns: list[str]) -> str:
    if isinstance(quantity, int):
        return f"the parameter {unknowns[quantity]!r}"
    side, axis = quantity
    axes, count = (part.block.components, fit.log.n_w) if side == "process" else (part.block.sensors, fit.log.n_z)
    return _name(side, (axes[axis],), count)


def _separable(fit: Fit, uncertainties: list[Uncertainty], unknowns: list[str], guided: bool) -> Diagnostic:
    remedy = ("State the sensor noise as ", Option("noise"), ", with ", Option("fixed_noise", True), ".")
    for part, uncertainty in zip(fit.parts, uncertainties, strict=True):
        if part.inseparable:
            cause = "The process noise and the sensor noise cannot be told apart: with F = 0, a reading is their sum. "
            if guided:
                return Diagnostic(False, 1.0, Message(cause + "The sensor noise is taken as Gaussian and as stated."))
            return Diagnostic(False, 1.0, Message(cause + "The density is that of the sum.", remedy=remedy))
        if uncertainty.entangled:
            names = _listed([_quantity(quantity, part, fit, unknowns) for quantity in uncertainty.entangled])
            cause = _sentence(
                f"{names} cannot be told apart in this log: other values fit as well, so trust none of them"
            )
            own = any(isinstance(quantity, int) for quantity in uncertainty.entangled)
            return Diagnostic(
                False, 1.0, Message(cause, remedy="Fix such a parameter in the model." if own else remedy)
            )
        if part.fit.either_colour:
            side = "w" if part.fit.best.candidate.plain_noises().coloured[0] else "v"
            cause = (
                "Colour in the process noise and in the sensor noise cannot be told apart in this log. The result "
                f"has it in {side}; it predicts as well either way, but the densities differ."
            )
            return Diagnostic(False, 1.0, Message(cause, remedy=("Say which it is with ", Option("colour"), ".")))
    return Diagnostic(True, 0.0, "The log tells the process noise, the sensor noise and any parameters apart.")


def _visible(fit: Fit, uncertainties: list[Uncertainty], unknowns: list[str]) -> tuple[Diagnostic, list[str]]:
    """Return the check, and remarks on what is harmlessly small: a good sensor, or one of several sources."""
    grave, remarks = [], []
    for part, uncertainty in zip(fit.parts, uncertainties, strict=True):
        hidden = [
            quantity for quantity in uncertainty.unseen if not isinstance(quantity, int) and quantity[0] == "process"
        ]
        for quantity in uncertainty.unseen:
            name = _quantity(quantity, part, fit, unknowns)
            if isinstance(quantity, int) or (quantity in hidden and len(hidden) == len(part.block.components)):
                grave.append(name)
            else:
                remarks.append(_sentence(f"{name} is too small to measure beside the rest"))
    if not grave:
        return Diagnostic(True, 0, "The process noise and any parameters are large enough to measure."), remarks
    cause = _sentence(
        f"this log is too short or too noisy to measure {_listed(grave)}: do not trust the figures for it"
    )
    return Diagnostic(
        False,
        len(grave),
        Message(
            cause,
            remedy=(
                "Check the model, as a wrong F can hide w; ",
                Option("start"),
                " learns its parameters. Else use a longer log.",
            ),
        ),
    ), remarks


def _absurd_share(source: Source) -> float:
    """Return the weight of the terms that lie absurdly far from the most common one, or are as absurdly wide."""
    if source.covs.ndim > 3:  # the user gave them for each step
        return 0.0
    variances, commonest = np.diagonal(source.covs, axis1=1, axis2=2), source.weights.argmax()
    squares = variances + (source.means - source.means[commonest]) ** 2
    return float(source.weights[(squares > _ABSURDLY_WIDE**2 * variances[commonest]).any(axis=1)].sum())


def _outliers(fit: Fit, readings: int) -> Diagnostic:
    rows = np.unique(fit.glitches.rows).tolist()
    if rows:
        return Diagnostic(
            False,
            len(rows),
            Message(
                f"{len(rows):,} reading(s) are far outside the range of the others, ",
                At(tuple(rows[:_LISTED])),
                "; ..." if len(rows) > _LISTED else "",
                ". The densities, Q and R leave them out; the filter expects more like them.",
                remedy="If they are placeholders, mark them as missing (NaN).",
            ),
        )
    for source in fit.noises.sensor:
        if share := _absurd_share(source):
            cause = f"{share:.1%} of {_name('sensor', source.axes, fit.log.n_z)} lies over {_rounded(_ABSURDLY_WIDE)} "
            cause += "times as far out as the most common, and makes up nearly all of R."
            mark = "If those readings are placeholders, such as 0, or the others repeat, mark them as missing (NaN)."
            return Diagnostic(False, share, Message(cause, remedy=mark))
    for source in fit.noises.process:
        offsets = source.means - source.weights @ source.means
        shares = source.weights[:, None] * (np.diagonal(source.covs, axis1=-2, axis2=-1) + offsets**2)
        rare = source.weights * readings < 4  # two steps, and the prior's
        if (
            shares.ndim == 2
            and (share := float((shares[rare].sum(axis=0) / shares.sum(axis=0)).max())) > _ONE_STEP_DOMINATES
        ):
            cause = f"One or two jumps make up {share:.0%} of the process noise's variance, so Q is unsure."
            remedy = ("If the state was reset there, start a new run with ", Option("runs"), ".")
            return Diagnostic(False, share, Message(cause, remedy=remedy))
    return Diagnostic(True, 0, "No reading is far outside the range of the others.")


def _faint(part: Part) -> list[int]:
    """Return the components of w that are Gaussian only for want of data."""
    noises, plain = (found.candidate.plain_noises() for found in (part.fit.best, part.fit.gaussian))
    shares = joined(plain.process).moments()[1].diagonal() * part.fit.precisions.sum(axis=0)
    signals = part.fit.likelihood.readings**0.5 * shares**2
    gaussian = [axis for source in noises.process if source.size == 1 for axis in source.axes]
    return [part.block.components[axis] for axis in gaussian if signals[axis] < _SHOWS_SHAPE]


def far_apart(density: Density, other: Density) -> bool:
    """Say whether two 1-D densities are clearly different."""
    points = density.ppf((np.arange(_COMPARED_POINTS) + 0.5) / _COMPARED_POINTS)
    shared = np.minimum(other.pdf(points) / density.pdf(points), 1.0).mean()
    return bool(2 * (1 - shared) > DIFFERENT)


def _has_rival(part: Part) -> bool:
    """Say whether a beta law and a mixture that are far apart both fit: a box, say, and a few modes."""
    beta = part.fit.beta
    return beta is not None and beta.rival is not None and far_apart(beta.density, beta.rival)


def edge_or_modes(axes: tuple[int, ...], count: int) -> Diagnostic:
    name = _name("process", axes, count)
    cause = f"The log cannot tell whether {name} has one mode with a sharp edge, or a row of modes: both fit it."
    remedy = "Rely on its variance and its broad outline, and not on its peaks or edges."
    return Diagnostic(False, len(axes), Message(cause, remedy=remedy))


def check_shape(fit: Fit) -> Diagnostic:
    """The value is the number of components whose shape the log cannot show."""
    slow = [axis for part in fit.parts if part.fit.slow for axis in part.block.components]
    hidden = sorted({*slow, *(axis for part in fit.parts for axis in _faint(part))})
    if not hidden and (either := tuple(part.block.components[0] for part in fit.parts if _has_rival(part))):
        return edge_or_modes(either, fit.log.n_w)
    if not hidden:
        return Diagnostic(True, 0, "The log can show the shape of the process noise.")
    name = _name("process", tuple(hidden), fit.log.n_w)
    cause = f"The log cannot show the finer shape of {name}: one step of it is too small beside the sensor noise."
    return Diagnostic(False, len(hidden), Message(cause, remedy="Rely on its variance, and not on its tails."))


def check_fit(
    fit: Fit, uncertainties: list[Uncertainty], unknowns: list[str], guided: bool
) -> tuple[dict[str, Diagnostic], list[str]]:
    """Return the checks of what the log determines, and remarks that are no reason for doubt."""
    visible, remarks = _visible(fit, uncertainties, unknowns)
    if time_constants(np.append(fit.noises.w_rho, fit.noises.v_rho).clip(0)).max() > _LASTS_TOO_LONG * fit.log.steps:
        remarks.append("That colour lasts for much of the log, as it would if F were wrong or lacked a state.")
    if fit.has_unmodelled_link:
        remarks.append(UNMODELLED_LINK)
    checks = {
        "separable": _separable(fit, uncertainties, unknowns, guided),
        "visible": visible,
        "outliers": _outliers(fit, max(part.fit.likelihood.readings for part in fit.parts)),
    }
    return checks, remarks
