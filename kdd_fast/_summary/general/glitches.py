"""Finding the glitches among the general MDM's windows. See `_residues.glitches`."""

import numpy as np

from ..._core.spread import Spread, spreads_of
from ..._model.arrays import Arrays
from ..._residues.glitches import FAR, MOST_TOGETHER, STRAY, Suspects, blame, judge, named_steps
from ..._types import Floats, Ints, Mask
from ..frame import NO_GRID
from ..pilot import MIN_RESIDUES, pilot_indices

_LISTED = 2**14  # strays
_LARGEST = 1e38  # sizes are kept in single precision


class Screen:
    """Watches the windows' sizes, a stretch at a time, and keeps the strays."""

    def __init__(self, window: int) -> None:
        self.window, self._gap, self._ordinary_energy = window, 0.0, 0.0
        self._spread: Spread | None = None  # of the latest stretch with windows enough
        self._suspects = Suspects(np.empty(0, np.int64), np.empty(0), np.empty(0, bool), np.empty(0, bool))
        self._steps = np.empty(0, np.int64)

    def __call__(self, start: int, sizes: Floats) -> None:
        sample = sizes[pilot_indices(len(sizes))]
        if np.count_nonzero(sample >= 0) < len(sample) // 8:  # mostly missing
            sample = sizes
        sample = np.minimum(sample[sample >= 0], _LARGEST).astype(float)
        if len(sample) >= MIN_RESIDUES and sample.any():
            sample[::2] *= -1  # sizes have no sign, and residues have
            values, noise = sample[:, None], np.zeros((1, 1, 1))
            (self._spread,) = spreads_of(values, noise, float(NO_GRID.reach), min(self.window, MOST_TOGETHER))
        if (spread := self._spread) is None:
            return
        self._gap = max(self._gap, spread.gap)
        for at in range(0, len(sizes), _LISTED):  # in parts, to hold no copy of all
            part = sizes[at : at + _LISTED].astype(float) / spread.usual
            self._ordinary_energy += float(np.square(part[part < STRAY]).sum())
        strays = np.flatnonzero(sizes >= np.float64(STRAY * spread.usual))
        strays = np.sort(strays[np.argsort(-sizes[strays], kind="stable")[:_LISTED]])
        around = strays[:, None] + np.arange(1 - self.window, self.window)
        exists = (around >= 0) & (around < len(sizes))
        rows, reading = blame(np.where(exists, sizes.take(around, mode="clip").astype(float), np.nan) / spread.usual)
        found = sizes[strays].astype(float)
        far = found > FAR * (spread.high - spread.low) / 2
        new = Suspects(start + strays, found / spread.usual, reading, far)
        self._suspects = Suspects._make(map(np.concatenate, zip(self._suspects, new, strict=True)))
        self._steps = np.concatenate([self._steps, start + strays + rows])

    def glitches(self, light_sensors: bool) -> tuple[Ints, list[int]]:
        """Return the windows that are glitches, and the steps to name."""
        suspects = self._suspects
        found: Mask = np.zeros(len(self._steps), bool)
        if len(found):
            judged = suspects._replace(reading=suspects.reading & light_sensors)
            found, crowd = judge(judged, self.window, self._gap, self._ordinary_energy)
            found |= suspects.far & crowd
        numbers = suspects.numbers[found]
        return numbers, named_steps(numbers, self._steps[found], suspects.reading[found], self.window)


def windows_across_runs(arrays: Arrays, length: int) -> int:
    rows = np.diff(np.flatnonzero(arrays.run_starts), prepend=0, append=arrays.steps)
    return arrays.steps - length + 1 - int(np.maximum(rows - length + 1, 0).sum())


def without_windows(arrays: Arrays, windows: Ints, length: int) -> Arrays:
    """Return the arrays with runs ended inside these windows, which leaves them out along with their neighbours."""
    starts = np.array(np.broadcast_to(arrays.run_starts, (arrays.steps, 1, 1)), bool)
    starts[windows + 1] = starts[windows + length - 1] = True
    return arrays._replace(run_starts=starts)
