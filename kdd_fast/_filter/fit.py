"""Learning a whole model's noises: block by block, and together where the blocks' noises turn out to be linked."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._density.base import Density
from .._density.mixture import MixtureDensity
from .._density.product import MOST_TERMS, ProductDensity, multiplied_out
from .._messages import InputError
from .._residues.scales import rank
from .._types import Floats
from .block_fit import BlockFit, Fixed, fit_block
from .blocks import Block, assembled, blocks_of
from .glitches import Glitches, find_glitches
from .likelihood import Likelihood
from .log import FilterLog
from .moves import Limits
from .noises import Noises, Source, joined, renumbered
from .sizes import first_misses, typical_matrix

FEWEST_READINGS = 20
_LINKED, _LINKED_BY_CHANCE = 0.08, 4.0  # a correlation worth modelling, and in standard errors
_LINKED_IN_SIZE = 0.12
_OF_GAIN = 0.1  # of what its parts gained alone, which a large block must promise
_SMALL_BLOCK = 6  # states and sensors; a larger block is slow to learn
_NEGLIGIBLE = 1e-10  # of the readings' variance


@dataclass(frozen=True, eq=False)
class Part:
    block: Block
    fit: BlockFit
    inseparable: bool  # w and v add up in each reading and nowhere else, so v was not learned

    @property
    def gain(self) -> float:
        """Over the Gaussian fit, in nats a reading."""
        return (self.fit.best.loglik - self.fit.gaussian.loglik) / self.fit.likelihood.readings

    @property
    def mixture(self) -> MixtureDensity:
        """The density of w that the filter uses."""
        return joined(self.fit.best.candidate.plain_noises().process).density()

    @property
    def beta(self) -> MixtureDensity | None:
        """The beta law of w, if that is the better fit."""
        return self.fit.beta.density if self.fit.beta and self.fit.beta.wins else None

    @cached_property
    def normal_scores(self) -> Floats:
        return self.fit.likelihood.normal_scores(self.fit.best.candidate)


@dataclass(frozen=True, eq=False)
class Fit:
    log: FilterLog  # at the learned parameters, with its glitches
    parts: list[Part]
    glitches: Glitches

    @property
    def unknowns(self) -> Floats:
        return self.parts[0].fit.best.candidate.unknowns[0]

    @property
    def has_unmodelled_link(self) -> bool:
        """Whether parts are taken as independent though their predictions miss together."""
        return bool(_links(self.parts))

    def assembled(self, each: list[Noises]) -> Noises:
        return assembled([part.block for part in self.parts], each)

    @cached_property
    def noises(self) -> Noises:
        return self.assembled([part.fit.best.candidate.plain_noises() for part in self.parts])

    @property
    def has_beta(self) -> bool:
        """Whether `density` has a beta law in place of a mixture. Terms that last must stay terms."""
        parts = [part for part in self.parts if part.block.components]
        scalar = all(len(part.block.components) == 1 for part in parts)
        white = all(source.transition is None for source in self.noises.process)
        return scalar and white and any(part.beta for part in parts)

    def density(self) -> Density:
        """Return the density of w."""
        if not self.has_beta:
            return joined(self.noises.process).density()
        by_axis = {part.block.components[0]: part.beta or part.mixture for part in self.parts if part.block.components}
        axes = [by_axis[axis] for axis in sorted(by_axis)]
        if np.prod([len(axis.weights) for axis in axes], dtype=float) > MOST_TERMS:
            return ProductDensity(axes)
        return multiplied_out(axes, np.eye(len(axes)))

    @property
    def gaussian(self) -> Noises:
        return self.assembled([part.fit.gaussian.candidate.plain_noises() for part in self.parts])


@dataclass(frozen=True, eq=False)
class Task:
    whole: Likelihood
    fixed: Fixed
    limits: Limits
    guided: bool  # the log's `scale` holds stated sigmas
    show: Callable[[str], None]

    def part(self, block: Block, linked: bool = False) -> Part:
        likelihood, log = self.whole.changed(block.of_log), self.whole.first.log
        _require_readings(likelihood)
        fixed = [
            sources and list(renumbered(sources, {axis: i for i, axis in enumerate(axes)}))
            for sources, axes in zip(self.fixed, (block.components, block.sensors), strict=True)
        ]
        own = likelihood.first.log
        inseparable = not any(fixed) and not likelihood.start.size and _without_memory(own)
        if inseparable:
            variances = np.ones(own.n_z) if self.guided else _NEGLIGIBLE * first_misses(own)
            fixed[1] = Source.gaussian(tuple(range(own.n_z)), np.diag(variances)).split()
        which = f" of sensor {', '.join(map(str, block.sensors))}" if len(block.sensors) < log.n_z else ""
        limits = replace(self.limits, linked=linked)
        return Part(block, fit_block(likelihood, fixed, limits, lambda task: self.show(task + which)), inseparable)


def _require_readings(likelihood: Likelihood) -> None:
    prepared = likelihood.first
    if likelihood.readings < FEWEST_READINGS:
        raise InputError(
            f"Too few steps: {prepared.log.steps:,} rows give {likelihood.readings} that can be predicted, and at "
            f"least {FEWEST_READINGS} are needed. The first readings of each run only reveal its state."
        )
    if not (prepared.known_from < prepared.runs[:, 1]).any():
        raise InputError(
            "The model is not observable: no run's readings reveal the whole state, so the noise in the rest cannot be "
            "known.",
            remedy="Add a sensor, or remove those states from the model.",
        )


def _require_distinct(log: FilterLog) -> None:
    for first, second in combinations(range(log.n_z), 2):
        if np.array_equal(log.z[:, first], log.z[:, second], equal_nan=True):
            raise InputError(
                f"Sensors {first} and {second} have the very same readings.", remedy="Leave one of them out."
            )


def _without_memory(log: FilterLog) -> bool:
    """Say whether each reading is one w plus one v in the same proportions, with no spare sensor to compare."""
    if max(len(log.H), len(log.gain), len(log.scale)) > 1 or (log.H @ log.F).any():
        return False
    return rank(typical_matrix(log.H) @ typical_matrix(log.gain)) == log.n_z


def _correlation(a: Floats, b: Floats) -> tuple[float, float]:
    """Return the largest correlation between a column of each, and its size in standard errors."""
    both = ~(np.isnan(a).any(axis=1) | np.isnan(b).any(axis=1))
    if both.sum() < FEWEST_READINGS:
        return 0.0, 0.0
    a, b = (values[both] - values[both].mean(axis=0) for values in (a, b))
    lengths = np.maximum(np.outer(np.linalg.norm(a, axis=0), np.linalg.norm(b, axis=0)), 1e-300)
    largest = float(np.abs(np.einsum("ka,kb->ab", a, b) / lengths).max())
    return largest, largest * both.sum() ** 0.5


class Link(NamedTuple):
    """Two parts whose predictions miss together: in the same direction, or only `in_size`."""

    in_size: bool
    correlation: float
    first: Part
    second: Part

    @property
    def is_worth_a_large_block(self) -> bool:
        promised = -0.5 * np.log1p(-min(self.correlation**2, 0.99))  # nats a reading
        return not self.in_size and promised > _OF_GAIN * (self.first.gain + self.second.gain)


def _links(parts: list[Part]) -> list[Link]:
    """Return the links that are beyond chance, those in direction first, and the strongest first."""
    links = []
    for first, second in combinations(parts, 2):
        for in_size, least in ((False, _LINKED), (True, _LINKED_IN_SIZE)):
            scores = [np.abs(part.normal_scores) if in_size else part.normal_scores for part in (first, second)]
            correlation, errors = _correlation(*scores)
            if correlation > least and errors > _LINKED_BY_CHANCE:
                links.append(Link(in_size, correlation, first, second))
    return sorted(links, key=lambda link: (link.in_size, -link.correlation))


def _linked_groups(parts: list[Part]) -> list[list[Part]]:
    groups = [[part] for part in parts]
    for link in _links(parts):
        one, other = (next(group for group in groups if part in group) for part in (link.first, link.second))
        size = sum(len(part.block.states + part.block.sensors) for part in one + other)
        if one is not other and (size <= _SMALL_BLOCK or link.is_worth_a_large_block):
            groups.remove(other)
            one += other
    return groups


def _better_together(together: Part, apart: list[Part]) -> bool:
    rows = together.fit.likelihood.scored

    def worth(part: Part) -> float:
        return float(part.fit.likelihood.filtered(part.fit.best.candidate).loglik[rows].sum()) - part.fit.price

    return worth(together) > sum(map(worth, apart))


def fit_noises(task: Task) -> Fit:
    given = task.whole
    _require_readings(given)
    _require_distinct(given.first.log)
    glitches = find_glitches(given.first.log)
    if glitches.rows.size:
        task = replace(task, whole=given.changed(glitches.removed_from))
    log = task.whole.first.log
    blocks = [Block.whole(log)] if given.start.size else blocks_of(log, *(sources or () for sources in task.fixed))
    parts = []
    for group in _linked_groups([task.part(block) for block in blocks]):
        together = task.part(Block.union([part.block for part in group]), linked=True) if len(group) > 1 else None
        parts += [together] if together and _better_together(together, group) else group
    return Fit(given.log_for(parts[0].fit.best.candidate.unknowns[0]), parts, glitches)
