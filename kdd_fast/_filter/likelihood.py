"""The filter's likelihood of a log, for many candidates at once."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._core.intrinsics import LANES
from .._types import Floats, Ints, Mask
from . import passes
from .candidate import SIDES, Candidate
from .hypotheses import Memory, memory_for, shortest_memory
from .log import FilterLog
from .noises import Noises, joined

_STRETCHES = 12  # that a sample of a long log is made of
_FEW_BRANCHES, _BRANCHES = 32, 100  # of the filter at each step; the many are for a last fit where w is slow to show
_FEW_TERMS = 5  # of one noise, up to which each can always have a hypothesis of its own
_MOST_PAIRS = {True: 12, False: 6}  # of a term of w and one of v that each get a hypothesis, by (one sensor)
_MOST_LASTING = {True: 9, False: 6}  # pairs of a term of w and one of v that lasts, by (one sensor)
_DEPTHS = {(True, False): 5, (True, True): 3, (False, False): 2, (False, True): 1}  # by (one sensor, hasty)
_LEAST_LEVEL = 1e-6
_KEPT_MODELS = 2  # beyond those of the last pass


@dataclass(frozen=True, eq=False)
class Likelihood:
    log_for: Callable[[Floats], FilterLog]  # given the model's own parameters
    start: Floats  # values of those for which the model is valid
    lag: int = 1  # the steps that w takes to show in the readings
    hypotheses: int | None = None
    hasty: bool = False  # keep fewer hypotheses, which is enough to compare candidates
    tick: Callable[[], None] = lambda: None  # called at each pass
    spent: Counter[str] = field(default_factory=Counter, init=False)  # under "work", the `cost` of all passes so far
    _prepared: dict[object, passes.Prepared | None] = field(default_factory=dict, init=False)

    @cached_property
    def first(self) -> passes.Prepared:
        return passes.Prepared.of(self.log_for(self.start))

    @cached_property
    def scored(self) -> Mask:
        return self.first.scored

    @cached_property
    def readings(self) -> int:
        return int(self.scored.sum())

    def changed(self, change: Callable[[FilterLog], FilterLog]) -> "Likelihood":
        """Return the likelihood of a log that is derived from this one."""
        if not self.start.size:
            log = change(self.first.log)
            return replace(self, log_for=lambda _: log)
        return replace(self, log_for=lambda unknowns: change(self.log_for(unknowns)))

    def sample(self, readings: int) -> "Likelihood":
        """Return the likelihood of about so many readings, in stretches from all over the log."""
        if self.readings <= readings:
            return self
        rows, length = np.flatnonzero(self.scored), readings // _STRETCHES
        firsts = ((np.arange(_STRETCHES) + 0.5) * len(rows) / _STRETCHES - length / 2).astype(int)
        spans: Ints = np.column_stack([rows[firsts], rows[firsts + length - 1] + 1])
        return self.changed(lambda log: log.stretches(spans))

    def memory(self, candidate: Candidate, noises: Noises | None = None) -> Memory:
        noises = noises or candidate.noises()
        w, v = joined(noises.process), joined(noises.sensor)
        if self.hypotheses is not None:
            return memory_for(w, v, self.hypotheses, self.lag, Memory(*[self.first.log.steps] * 2))
        log = self.first.log
        one_sensor, pairs = log.n_z == 1, w.size * v.size
        branches = _BRANCHES if one_sensor and self.lag > 1 and not self.hasty else _FEW_BRANCHES
        bound = max(branches // pairs, shortest_memory(w, v).hypotheses(w, v))
        depth = min(self.lag, _DEPTHS[one_sensor, self.hasty])
        if w.size <= _FEW_TERMS:
            bound = max(bound, w.size * (1 if v.transition is None else v.size))
        if log.n_x > log.n_z or noises.coloured[0]:
            # A spike then bends a state that no sensor sees. To merge v's terms at once would cost hundreds of nats,
            # which would count against every term of w that displaced them.
            bound = max(bound, pairs if pairs <= _MOST_PAIRS[one_sensor] else min(v.size, _FEW_TERMS))
            return memory_for(w, v, bound, self.lag, Memory(depth, 1))
        only_w = w.size > 1 and (self.hasty or bound < pairs)
        return memory_for(w, v, bound, self.lag, Memory(depth, 0 if only_w else 1))

    def affords(self, candidate: Candidate) -> bool:
        """Say whether the hypotheses that its lasting terms need are within the user's bound, or else ours."""
        if not any(source.lasts for _, source in candidate.free()):
            return True
        noises = candidate.noises()
        w, v = joined(noises.process), joined(noises.sensor)
        fewest = shortest_memory(w, v).hypotheses(w, v)
        if self.hypotheses is not None:
            return fewest <= self.hypotheses
        return v.transition is None or w.size * v.size <= _MOST_LASTING[self.first.log.n_z == 1]

    def prepared(self, unknowns: Floats, noises: Noises) -> passes.Prepared | None:
        """Return the log for these parameters, or None if they give no model like the first."""
        key = unknowns.tobytes(), noises.coloured
        if key not in self._prepared:
            try:
                with np.errstate(all="ignore"):
                    found = passes.Prepared.of(self.log_for(unknowns), noises.coloured)
                alike = np.array_equal(found.first_readings, self.first.first_readings)
                self._prepared[key] = found if alike and np.array_equal(found.runs, self.first.runs) else None
            except (ValueError, ArithmeticError):  # a step may leave the range in which the user's function works
                self._prepared[key] = None
        return self._prepared[key]

    def rows(self, candidate: Candidate) -> Floats:
        """Return the log-likelihood of each scored row under each model, `(readings, models)`.

        The number of models is a multiple of LANES. One that is not valid gets NaN.
        """
        self.tick()
        noises = candidate.noises()
        each = [self.prepared(unknowns, noises) for unknowns in candidate.unknowns[: None if self.start.size else 1]]
        for key in list(self._prepared)[:-_KEPT_MODELS] if self.start.size else []:
            del self._prepared[key]
        usable = next(filter(None, each), None)
        if usable is None:
            return np.full((self.readings, candidate.models), np.nan)
        groups = [usable] * (candidate.models // LANES)
        if self.start.size:
            filled = [one or usable for one in each]
            groups = [passes.Prepared.side_by_side(filled[at : at + LANES]) for at in range(0, len(each), LANES)]
        memory, terms = self.memory(candidate, noises), [candidate.terms(side) for side in SIDES]
        branches = terms[0] ** (memory.w + 1) * terms[1] ** (memory.v + 1)
        n_z, n_x = usable.series.H.shape[1:3]
        self.spent["work"] += len(groups) * usable.log.steps * passes.cost(n_x, n_z, branches)
        rows = passes.likelihoods(groups, noises, memory, self.scored)
        rows[:, [i for i, one in enumerate(each) if one is None]] = np.nan
        return rows

    def rows_of(self, each: list[Candidate]) -> Floats:
        """Return `rows` for any number of single models."""
        return self.rows(Candidate.side_by_side(each + each[:1] * (-len(each) % LANES)))[:, : len(each)]

    def totals(self, each: list[Candidate]) -> Floats:
        return np.nan_to_num(np.einsum("km->m", self.rows_of(each)), nan=-np.inf, neginf=-np.inf)

    def normal_scores(self, candidate: Candidate) -> Floats:
        """Return the readings on the normal scale of their predictions, `(steps, n_z)`, or NaN where not scored."""
        from scipy.special import ndtri

        levels = self.filtered(candidate, predictions=True).levels.clip(_LEAST_LEVEL, 1 - _LEAST_LEVEL)
        return np.where(self.scored[:, None], ndtri(levels), np.nan)

    def filtered(self, candidate: Candidate, *, smooth: bool = False, predictions: bool = False) -> passes.Filtered:
        noises = candidate.plain_noises()
        prepared = self.prepared(candidate.unknowns[0], noises)
        assert prepared is not None
        return passes.filtered(prepared, noises, self.memory(candidate), smooth=smooth, predictions=predictions)
