"""The linear state-space model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.checks import matrices
from .._messages import Call, InputError


@dataclass(frozen=True, init=False, eq=False, repr=False)
class LinearModel:
    """The model `x[k+1] = F x[k] + G u[k] + noise_gain w[k]`, `z[k] = H x[k] + v[k]`.

    Each matrix is constant, (a, b), or per step, (T, a, b); a 1 x 1 matrix may be a number or (T,). `F`, `G` and
    `noise_gain` lead from step k to k + 1, so they may have T or T - 1 rows. Constant matrices are copied. Per-step
    ones are not, as they may be as large as the log.

    Parameters
    ----------
    F : array_like, shape (n_x, n_x)
        The transition matrix.
    H : array_like, shape (n_z, n_x)
        The measurement matrix.
    G : array_like, shape (n_x, n_u), optional
        The input matrix, if there is an input.
    noise_gain : array_like, shape (n_x, n_w), optional
        How the process noise enters; by default the identity. Residues need it to have full column rank, and `learn`
        and `filter_states` do not.

    Attributes
    ----------
    F, H, G, noise_gain : ndarray, shape (T or 1, a, b), or None
        The matrices, always with an axis for the steps.
    """

    F: NDArray[Any]
    H: NDArray[Any]
    G: NDArray[Any] | None
    noise_gain: NDArray[Any] | None

    def __init__(
        self, F: ArrayLike, H: ArrayLike, G: ArrayLike | None = None, noise_gain: ArrayLike | None = None
    ) -> None:
        given: dict[str, Any] = {"F": F, "H": H, "G": G, "noise_gain": noise_gain}
        for name, value in given.items():
            absent = value is None and name in ("G", "noise_gain")
            object.__setattr__(self, name, None if absent else matrices(name, value))
        if self.F.shape[1] != self.F.shape[2]:
            raise InputError(f"F must be square, (n, n) or (T, n, n) with time first, not {np.shape(F)}.")
        n = self.n_x
        for name, axis, form in (("H", 2, f"n_z, {n}"), ("G", 1, f"{n}, n_u"), ("noise_gain", 1, f"{n}, n_w")):
            if given[name] is not None and getattr(self, name).shape[axis] != n:
                raise InputError(
                    f"{name} has shape {np.shape(given[name])}, but F gives the state {n} component(s): "
                    f"it must be ({form}), or (T, {form}) with time first."
                )

    @classmethod
    def from_state_space(cls, system: Any, noise_gain: ArrayLike | None = None) -> "LinearModel":
        """Return the model of a discrete SciPy or python-control system: F = A, G = B and H = C.

        Parameters
        ----------
        system : scipy.signal.StateSpace or control.StateSpace
            D must be zero. A B of zeros means that there is no input.
        noise_gain : array_like, shape (n_x, n_w), optional
            How the process noise enters; by default the identity.

        Returns
        -------
        LinearModel
        """
        from .state_space import matrices_of

        return cls(**matrices_of(system), noise_gain=noise_gain)

    @property
    def n_x(self) -> int:
        """The number of states."""
        return int(self.F.shape[1])

    @property
    def n_z(self) -> int:
        """The number of sensors."""
        return int(self.H.shape[1])

    @property
    def n_u(self) -> int:
        """The number of inputs."""
        return 0 if self.G is None else int(self.G.shape[2])

    @property
    def n_w(self) -> int:
        """The dimension of the process noise."""
        return self.n_x if self.noise_gain is None else int(self.noise_gain.shape[2])

    def __repr__(self) -> str:
        varying = [name for name, value in vars(self).items() if value is not None and len(value) > 1]
        kind = f"per step: {', '.join(varying)}" if varying else "time-invariant"
        return f"<LinearModel n_x={self.n_x}, n_z={self.n_z}, n_u={self.n_u}, n_w={self.n_w}, {kind}>"


def require_recoverable(n_w: int, n_x: int) -> None:
    """Raise if w has more components than the state, so that no residue can tell them apart."""
    if n_w > n_x:
        raise InputError(
            f"noise_gain has {n_w} columns but the state has {n_x} component(s), so w cannot be recovered from "
            "residues.",
            remedy=["Give a gain of full column rank, or use ", Call("kdd.learn"), ", which takes several sources."],
        )
