"""From a noise as users state it to the filter's sources."""

from dataclasses import dataclass

import numpy as np

from .._messages import InputError
from .._model.noise.as_mixture import TOLERANCE, mixtures_of_law
from .._model.noise.law import Law
from .._model.noise.resolve import Noise, resolve
from .._types import Floats
from .noises import Source


@dataclass(frozen=True, eq=False)
class Stated:
    sources: list[Source]
    covs: Floats  # (steps or 1, terms, size, size), to be checked with the log
    doubts: list[str]

    @classmethod
    def of(cls, noise: Noise, size: int, name: str) -> "Stated":
        return cls.of_law(*resolve(noise, size, name), name)

    @classmethod
    def of_law(cls, law: Law, covs: Floats, name: str) -> "Stated":
        sources: list[Source] = []
        first, error = 0, 0.0
        for mixture in mixtures_of_law(law, covs, name):
            size, own = (
                mixture.means.shape[1],
                mixture.covs[0] if len(mixture.covs) == 1 else np.nan_to_num(mixture.covs),
            )
            sources += Source(tuple(range(first, first + size)), mixture.weights, mixture.means, own).split()
            first, error = first + size, max(error, mixture.error / size)
        doubt = (
            f"The filter takes {name} as a Gaussian mixture that differs from it by {error:.2g} on an axis, in the "
            f"integral of the absolute difference. The usual tolerance is {TOLERANCE}."
        )
        return cls(sources, covs, [doubt] if error > TOLERANCE else [])

    def between_steps(self, steps: int, name: str) -> list[Source]:
        """Return the sources of a process noise, having checked any covariances that are given for each step."""
        if len(self.covs) not in (1, steps - 1, steps):
            raise InputError(f"{name} is given for {len(self.covs):,} steps, but the log has {steps:,}.")
        if not np.isfinite(self.covs[: max(steps - 1, 1)]).all():
            raise InputError(f"{name} must have finite covariances at every step.")
        return self.sources
