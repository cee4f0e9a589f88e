"""The summary of a log."""

from dataclasses import dataclass, field

import numpy as np

from .._core import tally
from .._core.rows import FAULT
from .._messages import InputError, Option
from .._model.noise.law import Law
from .._model.noise.mixture import MixtureLaw
from .._residues.log import Log
from .._residues.window import Window
from .._types import Ints
from .frame import NO_GRID, Frame
from .moments import MomentSums
from .overflow import Overflow
from .strata import GAUSSIAN_SAMPLE, SAMPLE, Stratum
from .strays import FarSums, Strays

MAX_MEMORY = 2**31  # bytes
_KEPT_BYTES = 2**27  # of residues kept whole, where there are too many dimensions for a grid


def is_gaussian(law: Law) -> bool:
    return isinstance(law, MixtureLaw) and law.weights.size == 1


@dataclass
class Summary:
    """All that is kept of a log. Its size does not depend on the log's length."""

    frame: Frame
    law: Law
    components: tuple[int, ...]
    window: int
    form: Window
    thin: bool  # only every second residue is binned
    max_memory: int
    capacity: int  # of each stratum's sample of steps
    moments: MomentSums
    overflow: Overflow
    far: FarSums
    strays: Strays
    strata: dict[int, Stratum] = field(default_factory=dict)
    statuses: Ints = field(default_factory=lambda: np.zeros(FAULT, np.int64))
    end: int = 0  # the number of the next residue

    @classmethod
    def empty(cls, log: Log, frame: Frame, thin: bool, max_memory: int) -> "Summary":
        d, capacity = log.ndim, SAMPLE
        if d == 1 and is_gaussian(log.law):
            capacity = GAUSSIAN_SAMPLE
        elif frame.sizing is NO_GRID:
            covs = log.covs[0].size if len(log.covs) > 1 else 0
            varying = (
                0 if log.constant_noise else log.window * (d * log.n_z + covs)
            )  # numbers kept of each step's noise
            capacity = min(_KEPT_BYTES // (8 * (1 + d + varying)), 2**20)
        moments = MomentSums.zeros(d, log.window - 1 + tally.WHITE_LAGS if log.window > 1 else 0)
        return cls(
            frame,
            log.law,
            log.components,
            log.window,
            log.form,
            thin,
            max_memory,
            capacity,
            moments,
            Overflow.empty(d),
            FarSums.empty(d),
            Strays.empty(d),
        )

    @property
    def lags(self) -> int:
        return self.moments.lags

    @property
    def gaussian_sensors(self) -> bool:
        return is_gaussian(self.law)

    def sensor_kurtosis(self) -> float:
        """Return the greatest kurtosis, over the axes, of the stated sensor noise in the residues."""
        d = self.frame.grid.ndim
        noise = [stratum.noise(self.law, np.ones(d)) for stratum in self.strata.values()]
        moments = np.array([[self.law.moments(steps, axis, 4) for axis in np.eye(d)] for steps in noise])
        pooled = np.average(moments, axis=0, weights=[stratum.steps for stratum in self.strata.values()])
        return float((pooled[:, 4] / np.maximum(pooled[:, 2] ** 2, 1e-300)).max())

    def require_memory(self, cells: int, strata: int) -> None:
        needed = cells * (strata * (12 * self.frame.sizing.folds + 32) + 96)
        if needed > self.max_memory:
            raise InputError(
                f"A grid of {cells:,} cells needs about {needed / 2**20:,.0f} MiB for {strata} noise level(s), beyond "
                f"the memory limit of {self.max_memory / 2**20:,.0f} MiB.",
                remedy=("Use fewer cells with ", Option("grid"), ", or raise ", Option("max_memory"), "."),
            )

    @property
    def level_shift(self) -> int:
        """See `tally.Binning`. Each level costs a copy of the grid, and without a grid there is only one."""
        if self.frame.sizing is NO_GRID:
            return 5
        return 0 if self.frame.grid.ndim == 1 else 1
