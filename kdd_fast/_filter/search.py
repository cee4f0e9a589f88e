"""Choosing what the noises are made of: each thing is added only if it pays for itself in likelihood."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from . import moves
from .candidate import SIDES, Candidate, Side
from .faint import best_faint_sizes
from .free import Lasting
from .from_residues import suggested_mixture
from .likelihood import Likelihood
from .maximise import Climbed, maximise
from .moves import Limits, Move
from .noises import joined
from .sizes import autocorrelations

# Prices in nats. By chance, a second term gains 8 in under one Gaussian log in a hundred, and one parameter gains 4.
_PER_PARAMETER, _PER_ADDITION = 2.0, 2.0
_OF_GAIN = 5e-3  # an addition also costs this share of all that is gained, so that long real logs get small models
_COLOUR_PER_READING, _COLOUR_OF_GAIN = 2e-3, 0.04  # added states must be worth having, as well as real
_SEARCH_TOLERANCE, _TOLERANCE_PER_READING = 0.3, 2e-5
_WILD_GAIN = 0.02  # nats a reading from a second term, beyond which both noises are given tails at once
_BY_CHANCE = {5: 12.0, 50: 68.0}  # chi-squared at about 4 %, for so many lags
_WORTH_RETRYING = 0.1  # a move that failed is tried again once others have added this share of the gain
_MOST_WORK = 1e8  # in units of `passes.cost`: two seconds or so
_WORK_TO_SETTLE = 0.3 * _MOST_WORK
_NEAR_PER_READING = 0.01  # nats behind the best, from which a start of another shape may still overtake it
_MISSED_BY_CHANCE = 2.0  # nats that a move may fall short of its due on a sample
_RICH = 12.0  # nats
_MOST_ROUNDS = 8
_DISAGREE = 4.5  # nats of the Gaussian likelihood: three standard errors
_ABOUT_AS_WIDE = 0.5  # of a variance; a w that is far narrower was freed of the sensor's spikes
_TELLS_COLOURS_APART = 5.0  # nats between colour in w and in v


def _additions(candidate: Candidate) -> int:
    sources = [source for _, source in candidate.free()]
    lasting = sum(source.lasts + (source.lasts and source.lasting is Lasting.EACH) for source in sources)
    return sum(1 if source.tied else source.size - 1 for source in sources) + lasting + (candidate.colour is not None)


@dataclass
class Search:
    likelihood: Likelihood
    limits: Limits
    best: Climbed
    baseline: float  # the Gaussian fit's log-likelihood
    failed: dict[str, float] = field(default_factory=dict)  # the best log-likelihood when each move last failed
    gains: dict[str, float] = field(default_factory=dict)  # what each move last gained
    hopes: dict[str, float] = field(default_factory=dict)  # the most that it may gain, going by a smaller sample

    @property
    def tolerance(self) -> float:
        gain = self.best.loglik - self.baseline
        return max(_SEARCH_TOLERANCE, _TOLERANCE_PER_READING * self.likelihood.readings, 0.1 * _OF_GAIN * gain)

    @property
    def has_time(self) -> bool:
        """Whether a larger model may still be tried. Work is counted, not timed, so results are the same anywhere."""
        return self.likelihood.spent["work"] < _MOST_WORK * min(self.likelihood.first.log.n_z, 2)

    @property
    def is_rich(self) -> bool:
        """Whether so much is gained that its share sets the prices. More of the log would then add nothing."""
        return _OF_GAIN * (self.best.loglik - self.baseline) > _RICH

    def price(self, candidate: Candidate) -> float:
        gain = self.best.loglik - self.baseline
        each = max(_PER_ADDITION, _OF_GAIN * gain)
        colour = max(_COLOUR_PER_READING * self.likelihood.readings, _COLOUR_OF_GAIN * gain) if candidate.colour else 0
        return _PER_PARAMETER * candidate.count + each * _additions(candidate) + colour

    def worth(self, found: Climbed) -> float:
        return found.loglik - self.price(found.candidate)

    def climb(self, move: Move, to_beat: float) -> Climbed:
        start = move.starts[0]
        if len(move.starts) > 1:
            start = move.starts[int(self.likelihood.totals(move.starts).argmax())]
        return self._fairly(maximise(self.likelihood, start, self.tolerance, needed=to_beat + self.price(start)))

    def _fairly(self, found: Climbed) -> Climbed:
        """Take off what lasting terms of v gain merely because the filter keeps more hypotheses for them."""
        idle = white = found.candidate
        for place, source in found.candidate.free("sensor"):
            if source.lasts:
                idle = idle.with_source(place, replace(source, stickiness=0 * source.stickiness))
                white = white.with_source(place, replace(source, lasting=Lasting.NEVER))
        if white is found.candidate:
            return found
        with_more, without = (self.likelihood.totals([candidate])[0] for candidate in (idle, white))
        return replace(found, loglik=found.loglik - max(with_more - without, 0.0))

    def _may_pay(self, move: Move) -> bool:
        cost = self.price(move.starts[0]) - self.price(self.best.candidate)
        return self.likelihood.affords(move.starts[0]) and (cost <= 0 or self.hopes.get(move.name, np.inf) > cost)

    def attempt(self, rivals: Iterable[Move], forced: bool = False) -> bool:
        """Take the best of these moves if it is worth more than what there is, or in any case if `forced`."""
        before, winner = self.best, None if forced else self.best
        since = before.loglik - max(_WORTH_RETRYING * (before.loglik - self.baseline), _PER_ADDITION)
        rivals = [move for move in rivals if move.starts and (forced or self.failed.get(move.name, -np.inf) < since)]
        rivals = [move for move in rivals if forced or self._may_pay(move)]
        for move in rivals:
            margin = 0.0 if winner is before else 3 * self.tolerance  # two starts often reach the same top
            found = self.climb(move, self.worth(winner) + margin if winner else -np.inf)
            self.gains[move.name] = found.loglik - before.loglik
            if winner is None or self.worth(found) > self.worth(winner):
                winner = found
        if winner is before:
            self.failed |= {move.name: before.loglik for move in rivals}
        self.best = winner or before
        return self.best is not before

    def _each(self, offered: Callable[[Candidate], Iterable[Move]]) -> bool:
        """Attempt moves one by one, each made from the best so far."""
        changed, done = False, set()
        while move := next((move for move in offered(self.best.candidate) if move.name not in done), None):
            done.add(move.name)
            changed |= self.attempt([move])
        return changed

    def _colour_sides(self) -> list[Side]:
        log, wanted = self.likelihood.first.log, self.limits.colour
        if wanted is False:
            return []
        if isinstance(wanted, str):
            return [wanted]
        # More sources than sensors are the user's own model of colour in w.
        possible = {"process": log.n_w <= log.n_z, "sensor": any(self.best.candidate.free("sensor"))}
        return [side for side in SIDES if possible[side]]

    def _colours(self) -> Iterator[Move]:
        candidate = self.best.candidate
        for side in self._colour_sides():
            if candidate.colour is None or candidate.colour.side != side:
                yield moves.colour(moves.without_colour(candidate), side, self.limits)

    def _likely_colours(self) -> Iterator[Move]:
        """Offer colour if the predictions' misses have any autocorrelation, or to move it to the other noise."""
        candidate = self.best.candidate
        if not self._colour_sides() or (candidate.colour and self.limits.rho is not None):
            return
        if candidate.colour is None:
            correlations, pairs = autocorrelations(self.likelihood.normal_scores(candidate), max(_BY_CHANCE))
            squares = (pairs * correlations**2).cumsum(axis=0).max(axis=1)
            if all(squares[lags - 1] < limit for lags, limit in _BY_CHANCE.items()):
                return
        yield from self._colours()

    def _first_terms(self, side: Side) -> Iterator[Move]:
        """Offer a second term to a Gaussian noise: one for all its axes together, or one for each."""
        candidate = self.best.candidate
        whole = moves.together(candidate, side) if self._may_join(side) else None
        if whole is not None:
            for move in moves.more_terms(whole, (side, 0), self.limits):
                yield move._replace(name=f"together {move.name}")
        if len(getattr(candidate, side)) > 1:
            yield from moves.separate_terms(candidate, side, self.limits)
        elif any(candidate.free(side)):
            yield from moves.more_terms(candidate, (side, 0), self.limits)

    def _may_join(self, side: Side) -> bool:
        log = self.likelihood.first.log
        return side == "sensor" or log.n_w <= log.n_z

    def correlate(self) -> None:
        for side in filter(self._may_join, SIDES):
            if (whole := moves.together(self.best.candidate, side)) is not None:
                self.attempt([Move(f"{side} correlated", [whole])], forced=self.limits.linked)

    def meet_limits(self) -> None:
        """Add what the user asked for."""
        if self.limits.colour and self.best.candidate.colour is None:
            self.attempt(self._colours(), forced=True)
        for side in SIDES:
            least = self.limits.terms_of(side) or (2 if side == "process" and self.limits.persistence else 1)
            while short := [place for place, source in self.best.candidate.free(side) if source.size < least]:
                self.attempt(moves.more_terms(self.best.candidate, short[0], self.limits), forced=True)
        while self.limits.persistence is True and (offered := moves.first_lasting(self.best.candidate, self.limits)):
            self.attempt([offered], forced=True)

    def begin(self) -> None:
        """Take the first step from white Gaussian noise, where a wrong one is hardest to undo."""
        gaussian = self.best
        self.attempt([*self._likely_colours(), *(move for side in SIDES for move in self._first_terms(side))])
        if self.best.candidate.colour is not None:
            gaussian = self.best
            self.attempt([move for side in SIDES for move in self._first_terms(side)])
        if self.best.loglik - gaussian.loglik > _WILD_GAIN * self.likelihood.readings:
            self.attempt(moves.heavy_tails(gaussian.candidate, self.best.candidate, self.limits))

    def _more_terms(self, side: Side) -> bool:
        if not self.has_time:
            return False
        if self.best.candidate.terms(side) == 1 and self.attempt(self._first_terms(side)):
            return True
        places = [place for place, _ in self.best.candidate.free(side)]
        return sum(self.attempt(moves.more_terms(self.best.candidate, place, self.limits)) for place in places) > 0

    def _leaps(self) -> Iterator[Move]:
        """Offer a scalar w several more terms at once."""
        candidate, limits = self.best.candidate, self.limits
        if candidate.colour is None:
            log, v = self.likelihood.log_for(candidate.unknowns[0]), joined(candidate.plain_noises().sensor)
            if found := suggested_mixture(log, v):
                yield moves.given_terms(candidate, "residues", [(found.weights, found.means, found.covs)], limits)
        yield moves.three_modes(candidate, limits)

    def _leapt(self) -> bool:
        """Climb from the leaps that start near the best so far."""
        log, candidate = self.likelihood.first.log, self.best.candidate
        free = any(candidate.free("process")) and self.limits.terms is None and not self.limits.slow
        if not (free and log.n_w == log.n_z == 1 and self.has_time):
            return False
        near = self.best.loglik - _NEAR_PER_READING * self.likelihood.readings
        return self.attempt(
            move for move in self._leaps() if move.starts and self.likelihood.totals(move.starts).max() > near
        )

    def _coloured(self) -> bool:
        return self.has_time and self.attempt(self._likely_colours())

    def grow(self, leap: bool) -> None:
        """Add terms while they pay. Only then try colour, which slows every pass, and last take things away."""
        offers = moves.spells, moves.persistence, moves.simpler
        spells, lasting, simpler = (partial(offer, limits=self.limits) for offer in offers)
        if leap:
            self._leapt()
        for _ in range(_MOST_ROUNDS):
            grown = [self.has_time and self._each(offer) for offer in (lasting, spells)]
            grown += [self._more_terms("sensor"), self._more_terms("process")]
            if not (any(grown) or (leap and self._leapt()) or self._coloured() or self._each(simpler)):
                break

    def settle(self, tolerance: float) -> None:
        self._each(partial(moves.mean_moves, limits=self.limits))
        sides = SIDES if self.has_time or not self.is_rich else SIDES[:1]  # w's shape is what users came for
        self._each(partial(moves.ties, limits=self.limits, sides=sides))
        self.likelihood = replace(self.likelihood, hasty=False)
        start = best_faint_sizes(self.likelihood, self.best.candidate)
        self.best = maximise(self.likelihood, start, tolerance, most_work=_WORK_TO_SETTLE)

    def simplest(self, gaussian: Climbed, tolerance: float) -> Climbed:
        """Return the Gaussian fit, settled as the best one is. It is the best itself if nothing was added."""
        best = self.best.candidate
        if best.colour is None and best.terms("process") == best.terms("sensor") == 1:
            return self.best
        search = Search(self.likelihood, self.limits, gaussian, gaussian.loglik)
        search.settle(tolerance)
        return search.best

    def keep_second_order(self, gaussian: Climbed) -> None:
        """Go back to the Gaussian fit's w where the shape of v has widened it beyond chance, and for little gain.

        Both fits aim at the same variance, so then the model is slightly wrong. Sharp terms of v pass on to w any
        colour that was too faint to add, while the Gaussian fit still matches how far the log wanders.
        """
        best, plain = self.best.candidate, gaussian.candidate
        if best.colour or best.units.size or best.terms("process") > 1 or best.terms("sensor") == 1:
            return
        ours, theirs = (joined(one.plain_noises().process).moments()[1].diagonal() for one in (best, plain))
        if not (ours > theirs).any() or (ours < _ABOUT_AS_WIDE * theirs).any():
            return
        own, widened = (self.likelihood.totals([one])[0] for one in (plain, replace(plain, process=best.process)))
        if own - widened > _DISAGREE:
            kept = replace(best, process=plain.process)
            loglik = self.likelihood.totals([kept])[0]
            if self.best.loglik - loglik < _COLOUR_OF_GAIN * (self.best.loglik - self.baseline):
                self.best = Climbed(kept, float(loglik))

    def other_colour_fits(self) -> bool:
        """Say whether colour in the other noise explains the log about as well."""
        if self.best.candidate.colour is None:
            return False
        floor = self.best.loglik - _TELLS_COLOURS_APART
        return any(self.climb(move, floor - self.price(move.starts[0])).loglik > floor for move in self._colours())

    def on(self, likelihood: Likelihood, baseline: float) -> "Search":
        """Go on with more of the log."""
        ratio = likelihood.readings / self.likelihood.readings
        best = maximise(likelihood, self.best.candidate, self.tolerance * ratio)
        hopes = {name: (max(self.gains[name], 0.0) + _MISSED_BY_CHANCE) * ratio for name in self.failed}
        search = replace(self, likelihood=likelihood, baseline=baseline, failed={}, gains={}, hopes=hopes)
        search.best = search._fairly(best)
        return search
