"""The ways in which a candidate can grow or shrink. A move offers a few starts with the same numbers of terms."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from .._types import Floats
from .candidate import SIDES, Candidate, Colour, Place, Side
from .free import TIED_POWERS, TIED_WEIGHTS, FreeSource, Lasting
from .noises import joined

_MOST_TERMS = {"process": (5, 4, 3), "sensor": (4, 3, 2)}  # of a source with one axis, two, or more
_MOST_COMBINED = 10  # terms of one noise, over all its sources
_LEAST_TO_SPLIT = 0.02  # of the typical variance: a term that has shrunk out of sight starts again from here
_STICKINESS = (0.3, 0.7, 0.9, 0.98)
_SIDE_MODES, _WITHIN_MODES = (0.05, 0.12, 0.2, 0.33), (0.08, 0.2)  # the weight of each; their share of the variance
_RARE, _SPELLS, _SPELL_STICKINESS = 0.1, (0.2, 0.5), (0.98, 0.998)  # a rare term's weight, and its weights if it lasts
_VARIANCE_KEPT = (1.0, 0.2)  # of the rare term's part in it, once that is spread over spells
_TIES = ((0.25, 0.025), (0.42, 0.075), (0.53, -0.06), (0.7, 0.15))  # near t(8), t(3), Laplace and t(1.5)
_RHOS = (-0.5, 0.3, 0.6, 0.85, 0.97)
_DRIFT_RHOS, _DRIFT_SHARES = (0.5, 0.8, 0.95, 0.995), (0.3, 3.0)


class Split(NamedTuple):
    """How one term becomes two."""

    share: float  # of the second
    first: float  # each one's covariance, over the term's
    second: float
    apart: float = 0.0  # the second's mean, in deviations from the term's


_BY_WIDTH = (Split(0.1, 0.55, 5.0), Split(0.02, 0.4, 30.0), Split(0.4, 0.2, 2.2), Split(0.004, 0.9, 25.0))
_BY_PLACE = (Split(0.5, 0.3, 0.3, 0.84), Split(0.25, 0.3, 0.9, 1.28), Split(0.25, 0.3, 0.9, -1.28))
# Where a few wild steps make up most of the variance, the core of each noise may be far narrower.
_TO_CORE = tuple(Split(0.1, core, 9.0) for core in (0.3, 0.03, 0.003, 1e-4))


@dataclass(frozen=True)
class Limits:
    """What the user fixed. None leaves the choice to the data."""

    terms: int | None = None
    noise_terms: int | None = None
    persistence: bool | float | None = None
    colour: Side | bool | None = None
    rho: float | None = None
    linked: bool = False  # the axes are known to depend on each other, so each noise is one source
    slow: bool = False  # w takes too long to show for the filter to tell where its terms lie
    rounding: Floats | float = 0.0  # the least variance of v's terms, once either noise has several

    def terms_of(self, side: Side) -> int | None:
        return self.terms if side == "process" else self.noise_terms


class Move(NamedTuple):
    name: str
    starts: list[Candidate]


def _split(source: FreeSource, term: int, how: Split, direction: int = 0) -> FreeSource:
    weights, means, covs = source.weights[0], source.means[0], source.covs[0]
    cov = covs[term] + np.diag(np.maximum(_LEAST_TO_SPLIT * source.typical - covs[term].diagonal(), 0))
    cov = cov if source.size == 1 and how.first > 0.35 else covs[term]
    scale = np.sqrt(cov.diagonal())
    values, vectors = np.linalg.eigh(cov / scale / scale[:, None])
    along = scale * vectors[:, -1 - direction] * np.sqrt(values[-1 - direction])
    shifts = np.outer([-how.share / (1 - how.share), 1.0], how.apart * along)
    shapes = [factor * cov for factor in (how.first, how.second)]
    if how.apart:
        shapes = [cov + (factor - 1) * np.outer(along, along) for factor in (how.first, how.second)]
    rest = np.arange(source.size) != term
    return source.with_terms(
        np.concatenate([weights[rest], weights[term] * np.array([1 - how.share, how.share])]),
        np.concatenate([means[rest], means[term] + shifts]),
        np.concatenate([covs[rest], shapes]),
        np.concatenate([source.stickiness[0, rest], source.stickiness[0, [term, term]]]),
    )


def _splits(source: FreeSource, ways: tuple[Split, ...], limits: Limits, side: Side) -> list[FreeSource]:
    """The terms of w get means of their own. Those of v do only where the split needs it."""
    by_place, of_process = bool(ways[0].apart), side == "process"
    if limits.slow and of_process:
        if by_place:
            return []
    else:
        source = replace(source, skewed=source.skewed or of_process or by_place)
    directions = range(min(len(source.axes), 2) if by_place else 1)
    return [_split(source, term, way, i) for term, way, i in product(range(source.size), ways, directions)]


def _rounded(candidate: Candidate, limits: Limits) -> Candidate:
    """Keep the terms of v from collapsing onto readings that repeat."""
    for place, source in candidate.free("sensor"):
        floor = np.broadcast_to(limits.rounding, sum(len(s.axes) for s in candidate.sensor))[list(source.axes)]
        if (floor > source.floor).any():
            candidate = candidate.with_source(place, source.changed(floor=np.maximum(floor, source.floor)))
    return candidate


def may_split(candidate: Candidate, place: Place, limits: Limits) -> bool:
    side, source = place[0], getattr(candidate, place[0])[place[1]]
    if (wanted := limits.terms_of(side)) is not None:
        return bool(source.size < wanted)
    combined = candidate.terms(side) // source.size * (source.size + 1)
    return bool(source.size < _MOST_TERMS[side][min(len(source.axes), 3) - 1] and combined <= _MOST_COMBINED)


def more_terms(candidate: Candidate, place: Place, limits: Limits) -> Iterator[Move]:
    if may_split(candidate, place, limits):
        candidate = _rounded(candidate, limits)
        source = getattr(candidate, place[0])[place[1]]
        by_width, by_place = (
            [candidate.with_source(place, split) for split in _splits(source, ways, limits, place[0])]
            for ways in (_BY_WIDTH, _BY_PLACE)
        )
        if source.skewed and source.size > 1:  # from either start, the terms can then go anywhere
            yield Move(f"{place} split", by_width + by_place)
        else:
            yield Move(f"{place} by width", by_width)
            yield Move(f"{place} by place", by_place)


def given_terms(candidate: Candidate, name: str, each: list[tuple[Floats, Floats, Floats]], limits: Limits) -> Move:
    """Put in place of a scalar w each of these weights, means and covariances, if they are more terms than it has."""
    ((place, source),), size = candidate.free("process"), len(each[0][0])
    if not source.size < size <= _MOST_TERMS["process"][0] or source.lasting is Lasting.HELD:
        return Move(name, [])
    lasting = Lasting.ALIKE if source.lasts and limits.persistence else Lasting.NEVER
    blank = replace(source, skewed=True, lasting=lasting)
    return Move(name, [_rounded(candidate, limits).with_source(place, blank.with_terms(*terms)) for terms in each])


def three_modes(candidate: Candidate, limits: Limits) -> Move:
    """Left, straight on and right have about a Gaussian's moments, so no second term leads to them."""
    ((_, source),) = candidate.free("process")
    mean, cov = source.source().moments()
    each = [
        (
            np.array([side, 1 - 2 * side, side]),
            mean + np.array([[-1.0], [0.0], [1.0]]) * np.sqrt((1 - within) / (2 * side) * cov.item()),
            np.full((3, 1, 1), within * cov.item()),
        )
        for side, within in product(_SIDE_MODES, _WITHIN_MODES)
    ]
    return given_terms(candidate, "three modes", each, limits)


def _every_source_split(
    candidate: Candidate, sides: tuple[Side, ...], limits: Limits, ways: tuple[Split, ...]
) -> list[Candidate]:
    """Return starts in which each source of these noises has one more term, by every choice of a way for each noise."""
    starts = []
    for choice in product(ways, repeat=len(sides)):
        start = _rounded(candidate, limits)
        for side, way in zip(sides, choice, strict=True):
            for place, source in start.free(side):
                if may_split(start, place, limits) and (splits := _splits(source, (way,), limits, side)):
                    start = start.with_source(place, splits[0])
        starts.append(start)
    return starts if starts[0].count > candidate.count else []


def separate_terms(candidate: Candidate, side: Side, limits: Limits) -> Iterator[Move]:
    for name, ways in (("width", _BY_WIDTH), ("place", _BY_PLACE)):
        yield Move(f"each of {side} by {name}", _every_source_split(candidate, (side,), limits, ways))


def heavy_tails(gaussian: Candidate, grown: Candidate, limits: Limits) -> Iterator[Move]:
    """Give both noises a second term at once, as either's may be taken for the other's.

    A noise whose sources are one in the `grown` candidate stays so.
    """
    for side in SIDES:
        if len(getattr(grown, side)) == 1:
            gaussian = together(gaussian, side) or gaussian
    yield Move("tails", _every_source_split(gaussian, SIDES, limits, _TO_CORE))


def together(candidate: Candidate, side: Side) -> Candidate | None:
    """Return the candidate with the Gaussian sources of one noise as one, which may have correlations."""
    sources = [source for _, source in candidate.free(side)]
    if len(sources) < 2 or candidate.terms(side) > 1:
        return None
    typical, floor = (np.concatenate([getattr(source, name) for source in sources]) for name in ("typical", "floor"))
    whole = joined([source.source() for source in sources])
    empty = FreeSource.gaussian(whole.axes, typical, floor, any(source.has_mean for source in sources))
    empty = replace(empty, lasting=sources[0].lasting, stickiness=sources[0].stickiness)
    return candidate.with_sources(side, [empty.with_terms(whole.weights[0], whole.means[0], whole.covs[0])])


def persistence(candidate: Candidate, limits: Limits) -> Iterator[Move]:
    """Let terms last. Regimes may show only in their lasting, so a Gaussian is split at the same time."""
    if limits.persistence is not None and limits.persistence is not True:
        return
    for place, source in candidate.free(*SIDES if limits.persistence is None else ["process"]):
        if source.lasting is Lasting.ALIKE and source.size > 2:
            yield Move(f"{place} each lasting", [candidate.with_source(place, replace(source, lasting=Lasting.EACH))])
        elif source.lasting is Lasting.NEVER and (source.size > 1 or may_split(candidate, place, limits)):
            shapes = [source] if source.size > 1 else _splits(source, (_BY_WIDTH[0], _BY_WIDTH[2]), limits, place[0])
            lasting = [
                replace(shape, lasting=Lasting.ALIKE, stickiness=np.full((1, shape.size), stickiness))
                for shape, stickiness in product(shapes, _STICKINESS)
            ]
            yield Move(f"{place} lasting", [_rounded(candidate, limits).with_source(place, one) for one in lasting])


def spells(candidate: Candidate, limits: Limits) -> Iterator[Move]:
    """Spread a rare wide term of w over long spells. Rare kicks mimic tracks that move among others that stand."""
    for place, source in candidate.free("process") if limits.persistence is None else ():
        wide = int(np.linalg.slogdet(source.covs[0])[1].argmax())
        if source.size != 2 or source.lasts or (rare := source.weights[0, wide]) > _RARE:
            continue
        starts = []
        for weight, stickiness, kept in product(_SPELLS, _SPELL_STICKINESS, _VARIANCE_KEPT):
            weights, covs = np.where(np.arange(2) == wide, weight, 1 - weight), source.covs[0].copy()
            covs[wide] *= kept * rare / weight
            lasting = replace(source, lasting=Lasting.ALIKE, stickiness=np.full((1, 2), stickiness))
            starts.append(
                candidate.with_source(place, lasting.with_terms(weights, source.means[0, [1 - wide] * 2], covs))
            )
        yield Move(f"{place} spells", starts)


def first_lasting(candidate: Candidate, limits: Limits) -> Move | None:
    """Return the move that lets one more source's terms last, if any is left."""
    return next((move for move in persistence(candidate, limits) if not move.name.endswith("each lasting")), None)


def scaled(source: FreeSource, spread: Floats | float, shift: Floats | float = 1.0) -> FreeSource:
    """Return the source with its deviations multiplied by `spread`, and its mean by `shift`."""
    mean, spread = source.weights[0] @ source.means[0], np.broadcast_to(spread, len(source.axes))
    return replace(source, roots=source.roots * spread[:, None], means=(source.means - mean) * spread + mean * shift)


def _with_rho(candidate: Candidate, old: Floats, new: Floats, long_run: bool) -> Candidate:
    """Keep the mean of w as its colour changes, and its variance or else its sum's over a long time."""
    spread = (1 - new) / (1 - old) if long_run else np.sqrt((1 - new**2) / (1 - old**2))
    for place, source in candidate.free("process"):
        own = list(source.axes)
        candidate = candidate.with_source(place, scaled(source, spread[own], ((1 - new) / (1 - old))[own]))
    return candidate


def colour(candidate: Candidate, side: Side, limits: Limits) -> Move:
    axes, held = sum(len(source.axes) for source in getattr(candidate, side)), limits.rho is not None
    usual = _RHOS if side == "process" else _DRIFT_RHOS
    rhos = [np.full(axes, rho) for rho in (usual if limits.rho is None else [limits.rho])]
    if side == "process":
        for place, source in candidate.free("sensor"):  # a white fit explains colour in w by a perfect sensor
            if source.size == 1:
                too_small = _LEAST_TO_SPLIT * source.typical / source.covs[0, 0].diagonal()
                cov = source.covs[0] + np.diag(np.where(too_small > 1, 2 * _LEAST_TO_SPLIT * source.typical, 0))
                candidate = candidate.with_source(place, source.with_terms(source.weights[0], source.means[0], cov))
        starts = [
            replace(
                _with_rho(candidate, 0 * rho, rho, long_run), colour=Colour(side, rho[None], np.empty((1, 0)), held)
            )
            for rho, long_run in product(rhos, (False, True))
        ]
        return Move("colour in w", starts[:8] if held else starts[1:-1])
    core = np.concatenate(
        [np.maximum(s.covs[0].min(axis=0).diagonal(), 0.1 * s.typical) for _, s in candidate.free("sensor")]
    )
    starts = []
    for rho, share in product(rhos, _DRIFT_SHARES):
        start = replace(candidate, colour=Colour(side, rho[None], share * core[None], held))
        for place, source in start.free("process"):
            start = start.with_source(place, scaled(source, 0.5))
        starts.append(start)
    return Move("colour in v", starts)


def without_colour(candidate: Candidate) -> Candidate:
    white, colour = replace(candidate, colour=None), candidate.colour
    if colour is None or colour.side == "sensor":
        return white
    return _with_rho(white, colour.rho[0], 0 * colour.rho[0], long_run=False)


def _merged(source: FreeSource, first: int, second: int) -> FreeSource:
    weights, means, covs = source.weights[0].copy(), source.means[0].copy(), source.covs[0].copy()
    pair, rest = [first, second], np.arange(source.size) != second
    shares = weights[pair] / weights[pair].sum()
    apart = means[first] - means[second]
    covs[first] = np.tensordot(shares, covs[pair], 1) + shares.prod() * np.outer(apart, apart)
    weights[first], means[first] = weights[pair].sum(), shares @ means[pair]
    return source.with_terms(weights[rest], means[rest], covs[rest], source.stickiness[0, rest])


def simpler(candidate: Candidate, limits: Limits) -> Iterator[Move]:
    """Undo each thing that was added, as a later one may explain the same."""
    if candidate.colour is not None and limits.colour is None:
        yield Move("no colour", [without_colour(candidate)])
    for place, source in candidate.free():
        least = 2 if place[0] == "process" and limits.persistence else 1
        if source.size > least and limits.terms_of(place[0]) is None:
            pairs = [(first, second) for second in range(source.size) for first in range(second)]
            yield Move(f"{place} fewer", [candidate.with_source(place, _merged(source, *pair)) for pair in pairs])
        if source.lasts and limits.persistence is None:
            yield Move(f"{place} not lasting", [candidate.with_source(place, replace(source, lasting=Lasting.NEVER))])


def mean_moves(candidate: Candidate, limits: Limits) -> Iterator[Move]:
    """Give terms means of their own or take them away, and take away the mean of a symmetric w."""
    for place, source in candidate.free():
        if source.size > 1 and not (limits.slow and place[0] == "process"):
            core = source.means[:, [source.weights.argmax()]].repeat(source.size, 1)
            starts = [source.changed(skewed=not source.skewed)]
            if source.skewed and source.has_mean:
                starts.append(replace(source, skewed=False, means=core))
            yield Move(f"{place} skew", [candidate.with_source(place, start) for start in starts])
        if source.has_mean and not (source.skewed and source.size > 1):
            yield Move(f"{place} no mean", [candidate.with_source(place, source.changed(has_mean=False))])


def ties(candidate: Candidate, limits: Limits, sides: tuple[Side, ...]) -> Iterator[Move]:
    """Replace the free terms of a symmetric source by smoothly heavy tails."""
    for place, source in candidate.free(*sides):
        free = source.free_terms > 1 and not (source.skewed or source.lasts) and limits.terms_of(place[0]) is None
        if not free or candidate.terms(place[0]) // source.size * len(TIED_WEIGHTS) > _MOST_COMBINED:
            continue
        weights, covs, size = source.weights[0], source.covs[0], len(TIED_WEIGHTS)
        widths = np.linalg.slogdet(covs)[1] / len(source.axes)
        core = covs[weights.argmax()] * np.exp(weights @ widths - widths[weights.argmax()])
        starts = []
        for shape, factor in product(_TIES, (0.75, 1.0)):
            scales = factor * np.exp(2 * np.array(shape) @ TIED_POWERS)
            tied = replace(source, tied=True)
            tied = tied.with_terms(TIED_WEIGHTS, source.means[0, [0] * size], core * scales[:, None, None])
            starts.append(candidate.with_source(place, tied))
        yield Move(f"{place} tied", starts)
