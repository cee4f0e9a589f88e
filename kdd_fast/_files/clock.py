"""The time column: which steps are ordinary, and at which the log is split."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._messages import InputError
from .line_map import Split
from .model_file import CLOCK_DIGITS, DATE_DIGITS, STAMP_DIGITS, TimeOptions
from .readers.dates import DAY, days_of
from .table import Block, Floats, Ints

SHORT, LONG = 0.5, 1.5  # times the usual step
LONG_IF_SCALED = 10.0
UNEVEN = 0.1  # root mean square of the steps' relative deviations
MANY_GAPS = 0.25
_TRIALS = 41


def usual_step(steps: Floats) -> float:
    """Return the commonest of these positive lengths. Their median would be a gap's where most rows are absent."""
    ordered = np.sort(steps[:: len(steps) // 2**16 + 1 | 1])
    trials = ordered[np.linspace(0, len(ordered) - 1, _TRIALS).astype(int)]
    low, high = ordered.searchsorted(trials / 1.3), ordered.searchsorted(trials * 1.3, "right")
    best = int((high - low >= 0.9 * (high - low).max()).argmax())
    centre = np.median(ordered[low[best] : high[best]])
    near = steps[(steps > SHORT * centre) & (steps <= LONG * centre)]
    middle, mean = float(np.median(near)), float(near.mean())
    # Stamps that were rounded, such as 33 and 34 ms for 30 Hz, have a median that is off.
    return float(f"{middle if abs(mean - middle) <= 3 * near.std() / len(near) ** 0.5 else mean:.12g}")


def from_digits(stamps: Floats, form: str | None) -> Floats:
    """Return the seconds of numbers like 235959.5, or the days of those like 20240131, with NaN for no such day."""
    if form == CLOCK_DIGITS:
        return stamps - 40 * (stamps // 100) - 2400 * (stamps // 10000)
    if form == STAMP_DIGITS:
        return DAY * from_digits(stamps // 1e6, DATE_DIGITS) + from_digits(stamps % 1e6, CLOCK_DIGITS)
    if form == DATE_DIGITS:
        whole = np.clip(np.nan_to_num(stamps), 0, 1e8)
        days, valid = days_of(whole // 10000, whole // 100 % 100, whole % 100)
        return np.where(valid, days, np.nan)
    return stamps


@dataclass
class Fault:
    """Steps of one bad kind."""

    words: str
    count: int = 0
    first_line: int = 0


class Clock:
    """Judges a log's steps, block after block. The usual step is that of the first block."""

    def __init__(self, options: TimeOptions, scaled: bool, place: Callable[[int], str]) -> None:
        self._options, self._scaled, self._place = options, scaled, place
        self.step = options.step
        self.faults = {
            "gaps": Fault("gap(s) in time"),
            "repeated": Fault("time(s) repeat the one before"),
            "backward": Fault("time(s) lie before the one before"),
            "short": Fault("step(s) are under half of the usual length"),
            "missing": Fault("step(s) lack a time at one end"),
        }
        self._steps, self._ordinary, self._squares = 0, 0, 0.0

    def steps(self, block: Block) -> Floats:
        return block.steps() * self._options.scale

    def judge(self, block: Block, joins: Ints) -> tuple[Floats, Ints, Ints]:
        """Return the steps' lengths, the rows after which the log is split, and the `Split` at each.

        `joins` are the rows after which another track starts.
        """
        steps = self.steps(block)
        if not self._steps:
            self._start(np.delete(steps, joins), np.delete(block.lines[1:], joins))
        assert self.step is not None
        steps[joins] = min(self.step, self._longest)
        longest = self._longest
        breaks = np.flatnonzero(~((steps > (0.0 if self._scaled else SHORT * self.step)) & (steps <= longest)))
        odd = steps[breaks]
        kinds = odd > longest, odd == 0, odd < 0, (odd > 0) & (odd <= longest), np.isnan(odd)
        for fault, found in zip(self.faults.values(), kinds, strict=True):
            if found.any():
                fault.first_line = fault.first_line or int(block.lines[breaks[found][0] + 1])
                fault.count += int(found.sum())
        steps[breaks] = self.step
        self._steps += len(steps) - len(joins)
        self._ordinary += len(steps) - len(joins) - len(breaks)
        deviations = steps - self.step
        self._squares += float(np.einsum("k,k", deviations, deviations)) / self.step**2
        splits = np.append(np.where(kinds[0], Split.GAP, Split.IRREGULAR), np.full(len(joins), Split.TRACK))
        breaks = np.append(breaks, joins)
        return steps, np.sort(breaks), splits[breaks.argsort()]

    @property
    def _longest(self) -> float:
        assert self.step is not None
        return self._options.max_step or (LONG_IF_SCALED if self._scaled else LONG) * self.step

    def _start(self, steps: Floats, lines: Ints) -> None:
        if not steps.size:
            raise InputError("Too few steps: no track has a second row.", remedy="Check id under [columns].")
        for found, problem in (
            (steps < 0, "The times run backward. Set sort = true under [time]."),
            (
                steps == 0,
                "Most times repeat the one before. If the stamps are coarser than the sampling, leave time out of "
                "[columns]; if the rows are of several series, name their id there.",
            ),
            (np.isnan(steps), "Most times are missing. Fill them in, or leave time out of [columns]."),
        ):
            if found.sum() > 0.45 * len(steps):
                raise InputError(f"{self._place(int(lines[found.argmax()]))}: {problem}")
        if not (forward := steps[steps > 0]).size:
            raise InputError(f"{self._place(int(lines[0]))}: Too few steps: the times do not advance.")
        seen = usual_step(forward)
        self.step = self.step or seen
        if not ((forward <= self._longest) & (self._scaled | (forward > SHORT * self.step))).any():
            raise InputError(
                f"No step of the log agrees with step or max_step under [time]: its usual step is {seen:g}. They are "
                "in the time column's units times scale, and in seconds for dates.",
                remedy=() if self._scaled else "To take steps of any length up to max_step, set uneven = true there.",
            )

    @property
    def warnings(self) -> list[str]:
        found = [
            f"{fault.count:,} {fault.words}, first at {self._place(fault.first_line)}. The log is split there."
            for name, fault in self.faults.items()
            if fault.count > (MANY_GAPS * self._steps if name == "gaps" else 0)
        ]
        deviation = (self._squares / max(self._ordinary, 1)) ** 0.5
        left_out = (self.faults["gaps"].count + self.faults["short"].count) / max(self._steps, 1)
        if not self._scaled and (deviation > UNEVEN or left_out > MANY_GAPS):
            found.append(
                f"The steps are too uneven for one density: those that were used differ from the usual {self.step:g} "
                f"by {deviation:.0%} (RMS), and {left_out:.0%} were left out. To scale the noise by each step's "
                "length, set uneven = true under [time]. If only the stamps are uneven, leave time out of [columns]."
            )
        return found
