"""From a noise as users state it to the filter's sources."""

from dataclasses import dataclass

import numpy as np

from .._messages import InputError
from .._model.noise.as_mixture import TOLERANCE, as_mixture, axis_mixtures
from .._model.noise.resolve import Noise
from .._types import Floats
from .noises import Source


@dataclass(frozen=True, eq=False)
class Stated:
    sources: list[Source]
    covs: Floats  # (steps or 1, terms, size, size), to be checked with the log
    doubts: list[str]

    @classmethod
    def of(cls, noise: Noise, size: int, name: str) -> "Stated":
        axes = axis_mixtures(noise, size, name)
        mixtures = [as_mixture(noise, size, name)] if axes is None else axes
        sources = []
        for i, (weights, means, covs, _) in enumerate(mixtures):
            own = tuple(range(size)) if axes is None else (i,)
            sources += Source(own, weights, means, covs[0] if len(covs) == 1 else np.nan_to_num(covs)).split()
        doubts = []
        if (error := max(mixture[3] for mixture in mixtures)) > TOLERANCE:
            doubts.append(
                f"The filter takes {name} as a Gaussian mixture that differs from it by {error:.2g}, in the integral "
                f"of the absolute difference. The usual tolerance is {TOLERANCE}."
            )
        return cls(sources, mixtures[0][2] if axes is None else np.zeros((1, 1, size, size)), doubts)

    def between_steps(self, steps: int, name: str) -> list[Source]:
        """Return the sources of a process noise, having checked any covariances that are given for each step."""
        if len(self.covs) not in (1, steps - 1, steps):
            raise InputError(f"{name} is given for {len(self.covs):,} steps, but the log has {steps:,}.")
        if not np.isfinite(self.covs[: max(steps - 1, 1)]).all():
            raise InputError(f"{name} must have finite covariances at every step.")
        return self.sources
