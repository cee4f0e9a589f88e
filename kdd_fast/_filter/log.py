"""A log and its model as the filter takes them: checked, in memory, and with the inputs applied."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._core.jit import frozen
from .._messages import At, InputError
from .._model.arrays import Arrays, arrays_of, inputs_of, measurements_of, model_arrays
from .._model.linear import LinearModel
from .._residues.faults import check_window
from .._residues.runs import run_edges
from .._types import Floats, Ints, Mask

_MATRICES = ("push", "F", "H", "gain", "scale")


@dataclass(frozen=True, eq=False)
class FilterLog:
    """`x' = F x + push + gain w` and `z = H x + scale v`. Each matrix is `(steps or 1, rows, columns)`."""

    z: Floats  # (steps, n_z)
    push: Floats
    F: Floats
    H: Floats
    gain: Floats
    scale: Floats
    edges: Ints  # the first row of each run, and the end

    @classmethod
    def of(
        cls, model: LinearModel, z: ArrayLike, u: ArrayLike | None, runs: ArrayLike | None, covs: Floats
    ) -> "FilterLog":
        """`covs` are those of the stated sensor noise, which are checked with the rest."""
        arrays = arrays_of(measurements_of(model, z), inputs_of(model, u), model_arrays(model), covs)
        return cls.of_arrays(arrays, run_edges(runs, arrays.steps))

    @classmethod
    def of_arrays(cls, arrays: Arrays, edges: Ints) -> "FilterLog":
        """A move that is not known, as its input is missing, ends a run: the state after it is unknown again."""
        steps, (n_z, n_x) = arrays.steps, arrays.H.shape[1:]
        z = frozen(arrays.z[:, :, 0])
        u, F, G, gain = (_to_length(array, steps) for array in (arrays.u, arrays.F, arrays.G, arrays.noise_gain))
        moves = [_not_finite(array) for array in (u, F, G, gain)]
        readings = [_not_finite(array) for array in (arrays.H, arrays.cov)]
        if any(marks.any() for marks in moves + readings) or np.isinf(z).any():
            _require_only_missing(arrays, edges, [F, G, gain], u)
            lost = np.logical_or.reduce(np.broadcast_arrays(*moves, np.zeros(steps, bool)))
            edges = np.union1d(edges, np.flatnonzero(lost) + 1)
            u, F, G, gain = map(_zeroed, (u, F, G, gain))
        push = np.einsum("kab,kbc->kac", G, u) if G.size else np.zeros((1, n_x, 1))
        H = _zeroed(arrays.H) if readings[0].any() else arrays.H
        gain = gain if gain.size else np.eye(n_x)[None]
        return cls(z, frozen(push), frozen(F), frozen(H), frozen(gain), np.eye(n_z)[None], edges)

    @property
    def steps(self) -> int:
        return len(self.z)

    @property
    def n_x(self) -> int:
        return self.F.shape[1]

    @property
    def n_z(self) -> int:
        return self.z.shape[1]

    @property
    def n_w(self) -> int:
        return self.gain.shape[2]

    @property
    def read(self) -> Mask:
        """The rows with any reading."""
        return np.asarray(~np.isnan(self.z).all(axis=1))

    def stretches(self, spans: Ints) -> "FilterLog":
        """Return the rows from each `spans[i, 0]` to `spans[i, 1]` as separate runs."""
        rows = np.concatenate([np.arange(start, stop) for start, stop in spans])
        starts = np.isin(rows, self.edges) | np.isin(rows, spans[:, 0])
        matrices = {name: a if len(a := getattr(self, name)) == 1 else a[rows] for name in _MATRICES}
        return FilterLog(z=self.z[rows], edges=np.append(np.flatnonzero(starts), len(rows)), **matrices)

    def about(self, track: Floats) -> "FilterLog":
        """Return the log of the state's distance from a track, `(steps, n_x)`. Its likelihood is the same."""
        push = self.push + self.F @ track[:, :, None] - np.roll(track, -1, axis=0)[:, :, None]
        return replace(self, z=self.z - (self.H @ track[:, :, None])[:, :, 0], push=push)

    def with_colour(self, w_axes: tuple[int, ...], v_axes: tuple[int, ...]) -> "FilterLog":
        """Add a state for the last w on each of `w_axes`, and for the drift of v on each of `v_axes`.

        F takes them on as they are. The filter multiplies them by their decay first.
        """
        if not w_axes and not v_axes:
            return self
        n, n_w, first_drift = self.n_x, self.n_w, self.n_x + len(w_axes)
        size = first_drift + len(v_axes)
        F = np.tile(np.eye(size), (max(len(self.F), len(self.gain) if w_axes else 1), 1, 1))
        gain = np.zeros((len(self.gain), size, n_w + len(v_axes)))
        H = np.zeros((max(len(self.H), len(self.scale) if v_axes else 1), self.n_z, size))
        F[:, :n, :n], gain[:, :n, :n_w], H[:, :, :n] = self.F, self.gain, self.H
        if w_axes:
            F[:, :n, n:first_drift] = self.gain[:, :, w_axes]
            gain[:, range(n, first_drift), w_axes] = 1.0
        if v_axes:
            H[:, :, first_drift:] = self.scale[:, :, v_axes]
            gain[:, first_drift:, n_w:] = np.eye(len(v_axes))
        return replace(self, F=F, gain=gain, H=H, push=np.pad(self.push, ((0, 0), (0, size - n), (0, 0))))


def _to_length(array: Floats, steps: int) -> Floats:
    """Return a per-step array with a row for the move after the last, which is never made."""
    return np.concatenate([array, array[-1:]]) if 1 < len(array) < steps else array


def _not_finite(array: Floats) -> Mask:
    """Mark the steps that hold a NaN or an infinity."""
    finite = np.isfinite(array)
    return np.zeros(1, bool) if finite.all() else finite.reshape(len(array), -1).min(axis=1) == 0


def _zeroed(array: Floats) -> Floats:
    return np.nan_to_num(np.asarray(array, float), posinf=0.0, neginf=0.0)


def _require_only_missing(arrays: Arrays, edges: Ints, moves: list[Floats], u: Floats) -> None:
    """Raise for an infinity, and for a NaN that neither a missing reading nor the end of a run accounts for."""
    seen = ~np.isnan(arrays.z[:, :, 0])
    for step in np.flatnonzero(np.isinf(arrays.z).any(axis=(1, 2)))[:1].tolist():
        raise InputError("z is infinite ", At((step,)), ".", remedy="To mark a measurement as missing, use NaN in z.")
    wrong = (~np.isfinite(arrays.H).all(axis=2) & seen).any(axis=1)
    wrong |= (~np.isfinite(arrays.cov).all(axis=1) & seen[:, :, None] & seen[:, None, :]).any(axis=(1, 2))
    wrong_move = np.isinf(u).any(axis=(1, 2)) | np.zeros(arrays.steps, bool)
    for matrix in moves:
        wrong_move |= _not_finite(matrix) & seen.any(axis=1) & np.roll(seen.any(axis=1), -1)
    wrong_move[edges[1:] - 1] = False
    for step in np.flatnonzero(wrong | wrong_move)[:1].tolist():
        check_window(arrays, step, 2 if wrong_move[step] else 1, 0, None)
