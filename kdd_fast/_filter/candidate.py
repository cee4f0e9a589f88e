"""One choice of what the noises are made of, with values for all that is learned."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from .._types import Floats, Mask
from .free import FreeSource
from .noises import Noises, Source

Side = Literal["process", "sensor"]
Place = tuple[Side, int]
SIDES: tuple[Side, Side] = ("process", "sensor")
_RHO_RANGE = (-0.9, 1 - 1e-7)  # nearer -1, colour only undoes the model's own way of taking a step


@dataclass(frozen=True, eq=False)
class Colour:
    """A Gauss-Markov state on each axis of one noise. The arrays are `(models, axes)`; see `Noises`."""

    side: Side
    rho: Floats
    drift: Floats  # of the sensor noise only
    held: bool = False  # the user gave rho

    @property
    def count(self) -> int:
        return self.drift.shape[1] + (0 if self.held else self.rho.shape[1])

    def moved(self, steps: Floats) -> "Colour":
        drifts, rho = self.drift.shape[1], self.rho.repeat(len(steps), 0)
        if not self.held:
            rho = np.tanh(np.arctanh(rho) + steps[:, drifts:]).clip(*_RHO_RANGE)
        return replace(self, rho=rho, drift=self.drift * np.exp(2 * steps[:, :drifts]))


@dataclass(frozen=True, eq=False)
class Candidate:
    """A plain `Source` is one that the user fixed. As in `FreeSource`, the arrays have a first axis of models."""

    process: tuple[FreeSource | Source, ...]
    sensor: tuple[FreeSource | Source, ...]
    unknowns: Floats  # the model's own parameters
    units: Floats  # in which those step
    colour: Colour | None = None

    @property
    def models(self) -> int:
        return len(self.unknowns)

    def free(self, *sides: Side) -> Iterator[tuple[Place, FreeSource]]:
        for side in sides or SIDES:
            for i, source in enumerate(getattr(self, side)):
                if isinstance(source, FreeSource):
                    yield (side, i), source

    def with_source(self, place: Place, source: FreeSource) -> "Candidate":
        side, i = place
        return self.with_sources(side, [*getattr(self, side)[:i], source, *getattr(self, side)[i + 1 :]])

    def with_sources(self, side: Side, sources: Sequence[FreeSource | Source]) -> "Candidate":
        return replace(self, process=tuple(sources)) if side == "process" else replace(self, sensor=tuple(sources))

    def terms(self, side: Side) -> int:
        """Return the number of combinations of the sources' terms."""
        return int(np.prod([source.size for source in getattr(self, side)]))

    @cached_property
    def columns(self) -> dict[Place | str, slice]:
        """Where in a step each source's parameters are, and the colour's and the unknowns."""
        counts: dict[Place | str, int] = {place: sum(source.counts) for place, source in self.free()}
        counts |= {"colour": self.colour.count if self.colour else 0, "unknowns": len(self.units)}
        ends = np.cumsum(list(counts.values())).tolist()
        return {name: slice(end - count, end) for (name, count), end in zip(counts.items(), ends, strict=True)}

    @property
    def count(self) -> int:
        """The number of parameters."""
        return int(self.columns["unknowns"].stop)

    @cached_property
    def levels(self) -> Mask:
        """Mark the means, if the model has parameters of its own. Far from zero, the two may trade off at length."""
        marked = np.zeros(self.count, bool)
        for place, source in self.free() if self.units.size else ():
            spreads, shares, centres, _ = source.counts
            marked[self.columns[place]][spreads + shares :][: min(centres, len(source.axes))] = source.has_mean
        return marked

    def _mapped(self, change: Callable[[Place, FreeSource], FreeSource], unknowns: Floats, colour: Any) -> "Candidate":
        process, sensor = (
            tuple(change((side, i), s) if isinstance(s, FreeSource) else s for i, s in enumerate(getattr(self, side)))
            for side in SIDES
        )
        return Candidate(process, sensor, unknowns, self.units, colour)

    def moved(self, steps: Floats) -> "Candidate":
        """Return one model for each row of `steps`."""
        columns = self.columns
        return self._mapped(
            lambda place, source: source.moved(steps[:, columns[place]]),
            self.unknowns + steps[:, columns["unknowns"]] * self.units,
            self.colour and self.colour.moved(steps[:, columns["colour"]]),
        )

    def model(self, index: int) -> "Candidate":
        own, colour = slice(index, index + 1), self.colour
        return self._mapped(
            lambda _, source: replace(source, **{name: getattr(source, name)[own] for name in source.arrays}),
            self.unknowns[own],
            colour and replace(colour, rho=colour.rho[own], drift=colour.drift[own]),
        )

    @staticmethod
    def side_by_side(each: Sequence["Candidate"]) -> "Candidate":
        """Return candidates with the same numbers of terms as the models of one, to be filtered."""

        def joined(parts: list[Any], names: Sequence[str]) -> Any:
            return replace(
                parts[0], **{name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
            )

        return each[0]._mapped(
            lambda place, source: joined([getattr(one, place[0])[place[1]] for one in each], source.arrays),
            np.concatenate([one.unknowns for one in each]),
            each[0].colour and joined([one.colour for one in each], ("rho", "drift")),
        )

    def noises(self) -> Noises:
        """Return all the models as the filter takes them."""
        process, sensor = ([s.source() if isinstance(s, FreeSource) else s for s in getattr(self, n)] for n in SIDES)
        white, colour = Noises.white(process, sensor), self.colour
        if colour is None:
            return white
        if colour.side == "process":
            return replace(white, w_rho=colour.rho)
        return replace(white, v_rho=colour.rho, v_drift=colour.drift)

    def plain_noises(self) -> Noises:
        """Return the one model, without an axis of models."""

        def plain(source: FreeSource | Source) -> Source:
            if isinstance(source, Source):
                return source
            transition = source.source().transition
            moves = None if transition is None else transition[0]
            return Source(source.axes, source.weights[0], source.means[0], source.covs[0], moves)

        noises = self.noises()
        w_rho, v_rho, v_drift = (np.atleast_2d(values)[0] for values in (noises.w_rho, noises.v_rho, noises.v_drift))
        return Noises(tuple(map(plain, self.process)), tuple(map(plain, self.sensor)), w_rho, v_rho, v_drift)

    def log_prior(self) -> Floats:
        return np.zeros(self.models) + sum(source.log_prior() for _, source in self.free())
