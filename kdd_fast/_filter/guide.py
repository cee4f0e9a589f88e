"""The part that a stated sensor noise plays in learning."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._base.linalg import root
from .._messages import At, InputError, Option
from .._model.linear import LinearModel
from .._model.noise.resolve import Noise, resolve
from .._types import Floats
from .log import FilterLog
from .noises import Source
from .sizes import stated_deviations, typical_matrix
from .stated import Stated


@dataclass(frozen=True, eq=False)
class Guide:
    """The sensor noise is `mean + scale v`. Either v is learned, or it is `fixed` and these change nothing."""

    mean: Floats
    scale: Floats  # (steps or 1, n_z, n_z)
    covs: Floats  # as stated, to be checked with the log
    usual: Floats  # the stated covariance of a usual row
    fixed: Stated | None = None

    @classmethod
    def of(cls, noise: Noise | None, n_z: int, fixed: bool) -> "Guide":
        neutral = np.zeros(n_z), np.eye(n_z)[None]
        if noise is None:
            return cls(*neutral, np.zeros((1, 1, n_z, n_z)), np.eye(n_z))
        law, covs = resolve(noise, n_z)
        total = np.nan_to_num(np.einsum("c,kcab->kab", law.weights, covs) + law.spread)  # NaN: a missing sensor
        whole = total[(np.diagonal(total, axis1=1, axis2=2) > 0).all(axis=1)]
        usual = typical_matrix(whole) if len(whole) else total.max(axis=0)
        if fixed:
            return cls(*neutral, covs, usual, Stated.of(noise, n_z, "noise"))
        correlated = total[:, ~np.eye(n_z, dtype=bool)].any()
        return cls(law.mean, root(total) if correlated else np.sqrt(total), covs, usual)

    def log(self, model: LinearModel, z: ArrayLike, u: ArrayLike | None, runs: ArrayLike | None) -> FilterLog:
        log = FilterLog.of(model, z, u, runs, self.covs)
        log = replace(log, z=log.z - self.mean, scale=self.scale)
        exact = ~np.isnan(log.z) & (stated_deviations(log) == 0)
        if exact.any():
            raise InputError(
                "The stated sigma is 0 ",
                At((int(exact.any(axis=1).argmax()),)),
                ", and no factor can make that the true one.",
                remedy=(
                    "Mark such readings as missing (NaN), or take them as exact with ",
                    Option("fixed_noise", True),
                    ".",
                ),
            )
        return log

    def in_units(self, v: Source) -> Source:
        """Return the sensor noise of a usual row, in the units of z."""
        matrix = np.eye(len(self.mean)) if self.fixed else root(self.usual)
        covs = v.covs if v.covs.ndim == 3 else v.covs[np.argsort(v.covs.sum(axis=(1, 2, 3)))[len(v.covs) // 2]]
        return Source(v.axes, v.weights, v.means @ matrix.T, matrix @ covs @ matrix.T)
