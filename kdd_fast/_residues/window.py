"""Residues for time-invariant models with fewer sensors than states, and what they can identify.

Any taps D with sum_j D_j H F^j = 0 cancel the state from a window of measurements. What is left is

    sum_j D_j z_{k+j} - inputs = sum_j c_j w_{k+j} + sum_j D_j v_{k+j},    c_j = sum_{i>j} D_i H F^(i-1-j) gain.
"""

from dataclasses import dataclass, field
from functools import reduce
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._messages import Call, InputError, Message, Option
from .._types import Floats
from .loadings import Loadings, OneValue, SeveralValues
from .scales import rank, unit_columns

MAX_WINDOW = 64
_ZERO = 1e-9  # relative
_WEAK = 0.05  # a moment is barely seen if this little of it survives the loadings' cancelling
_USE_MOMENTS = Message(Call("kdd.estimate_moments"), " gives what can be known of its mean and covariance")


@dataclass(frozen=True)
class Window:
    """Constant taps, as in `rows.Recipe`, and the loadings c_j of the chosen components."""

    taps: Floats
    drives: Floats
    loadings: Loadings = field(default_factory=OneValue)
    warnings: tuple[str, ...] = ()

    def lengthened(self, length: int) -> "Window":
        """Return the weighted mean of consecutive residues that spans so many rows.

        It holds much less sensor noise, and more values of w, whose shape is then harder to see.
        """
        count = length - len(self.taps) + 1
        if count == 1:
            return self
        assert isinstance(self.loadings, SeveralValues)
        weights = np.sin(np.pi * np.arange(1, count + 1) / (count + 1)) ** (len(self.taps) - 1)
        taps, drives, loadings = (
            np.apply_along_axis(np.convolve, 0, a, weights / weights.sum())
            for a in (self.taps, self.drives, self.loadings.matrices)
        )
        return Window(taps, drives, SeveralValues(loadings), self.warnings)


def observability(F: Floats, H: Floats, length: int) -> Floats:
    """Return H F^j for j below `length`."""
    blocks = [H]
    for _ in range(length - 1):
        blocks.append(blocks[-1] @ F)
    return np.array(blocks)


def unobservable(sensors: int, seen: int, n_x: int) -> ValueError:
    return InputError(
        f"The model is not observable: H has rank {sensors} at first, and over any number of steps the measurements "
        f"reveal only {seen} of the state's {n_x} directions. The noise in the others cannot be known.",
        remedy="Add a sensor, or remove those states from the model.",
    )


def _relations(seen: Floats) -> Floats:
    """Return, for each sensor, the shortest taps that cancel the state: `(L, sensors, sensors)`."""
    length, sensors, n_x = seen.shape
    rows = unit_columns(seen.reshape(-1, n_x))
    basis: list[int] = []
    taps, waiting = np.zeros((sensors, length * sensors)), set(range(sensors))
    for row in range(len(rows)):
        if row % sensors not in waiting:
            continue
        if rank(unit_columns(rows[[*basis, row]].T)) > len(basis):
            basis.append(row)
            continue
        weights = np.linalg.lstsq(rows[basis].T, rows[row])[0]
        whole = np.rint(weights)  # differences of huge positions need their exact weights
        taps[row % sensors, [*basis, row]] = np.append(np.where(np.abs(weights - whole) < 1e-12, -whole, -weights), 1.0)
        waiting.remove(row % sensors)
        if not waiting:
            break
    return taps.reshape(sensors, length, sensors).swapaxes(0, 1)[: row // sensors + 1]


def _survival(loadings: Floats, order: int) -> float:
    """Return the least share of w's moments of this order that the sum over the loadings keeps."""
    n = loadings.shape[1]
    unit = np.eye(n**order).reshape((n,) * order + (-1,))
    symmetric = np.mean([unit.transpose(*axes, order) for axes in permutations(range(order))], axis=0).reshape(
        n**order, -1
    )
    factors: list[list[Any]] = [[matrix] * order for matrix in loadings]
    size = (np.abs(np.linalg.eigvals(loadings)).max(axis=1) ** order).sum()
    total = sum(reduce(np.kron, factor) for factor in factors)
    return float(
        np.abs(np.linalg.eigvals(symmetric @ total @ symmetric + size * (np.eye(n**order) - symmetric))).min() / size
    )


def _cancelled(what: str) -> ValueError:
    return InputError(
        f"The {what} of w cancels in every state-free combination of the measurements, so its density cannot be known "
        "from these sensors.",
        remedy=("Measure a state that w drives directly; ", _USE_MOMENTS, "."),
    )


def _of_components(loadings: Floats, components: tuple[int, ...]) -> tuple[Loadings, tuple[str, ...]]:
    """Return the loadings of the chosen components, and warnings. Raise if their density cannot be known."""
    n, chosen = loadings.shape[1], list(components)
    linked = (loadings != 0).any(axis=0)
    linked = np.linalg.matrix_power(linked | linked.T | np.eye(n, dtype=bool), n)
    together = np.flatnonzero(linked[chosen].any(axis=0)).tolist()
    if len(together) > len(chosen):
        raise InputError(
            f"With so few sensors, components {chosen} of w cannot be separated from the others.",
            remedy=("Identify ", Option("components", together), " together, and take the density's marginal."),
        )
    own = loadings[:, chosen][:, :, chosen]
    used = np.flatnonzero(own.any(axis=(1, 2)))
    own = own[used[0] : used[-1] + 1]
    if len(own) == 1:
        return OneValue(), ()
    if linked[chosen].sum(axis=1).max() > 2 or len(chosen) > 3:
        raise InputError(
            "With fewer sensors than states, a density needs a noise gain of one or two columns, or up to three "
            "components in independent axes of that kind.",
            remedy=("Pick axes with ", Option("components"), " if the model has any; ", _USE_MOMENTS, "."),
        )
    warnings = []
    for order, what in enumerate(("mean", "covariance", "skew"), 1):
        if (share := _survival(own, order)) < 1e-6:
            raise _cancelled(what)
        if share < _WEAK:
            warnings.append(
                Message(
                    f"The {what} of w nearly cancels in the residues: {share:.1%} of it is left. Do not trust the "
                    f"density's {what}.",
                    remedy="Measure a state that w drives directly.",
                )
            )
    return SeveralValues(own), tuple(warnings)


def shortest_window(
    F: NDArray[Any], H: NDArray[Any], gain: NDArray[Any], variances: Floats, components: tuple[int, ...]
) -> Window:
    """Return the shortest residue that is free of a constant model's state. `variances` are typical of the sensors."""
    n_x, sensors = F.shape[1], rank(H[0], variances)
    combine = np.diag(variances**-0.5)
    if sensors < len(variances):  # sensors that measure the same are averaged
        combine = np.linalg.svd(unit_columns(combine @ H[0]))[0][:, :sensors].T @ combine
    seen, columns = observability(F[0], combine @ H[0], n_x + 1), gain[0] if gain.size else np.eye(n_x)
    if (found := rank(seen.reshape(-1, n_x))) < n_x:
        raise unobservable(sensors, found, n_x)
    n_w, taps = columns.shape[1], _relations(seen)
    drives = np.array([sum(taps[i] @ seen[i - 1 - j] for i in range(j + 1, len(taps))) for j in range(len(taps) - 1)])
    loadings, sizes = drives @ columns, (np.abs(drives) @ np.abs(columns)).sum(axis=0)
    if (found := rank(loadings.reshape(-1, n_w))) < n_w:
        raise InputError(f"noise_gain has rank {found} but {n_w} column(s). It needs full column rank.")
    if n_w > sensors:
        equations = sensors * (sensors + 1) // 2 + (len(loadings) - 1) * sensors**2
        unknowns = n_w * (n_w + 1) // 2
        cause = f"The density of {n_w} noise components cannot be known from {sensors} independent sensor(s)"
        if unknowns > equations:
            cause += f", nor can Q: it has {unknowns} unknowns, and the data give {equations} equations"
        narrower = Message("Add a sensor, or state a ", Option("noise_gain"), f" with {sensors} column(s); ")
        raise InputError(
            cause, ".", remedy=(narrower, _USE_MOMENTS, ", with ", Option("diagonal", True), " if that holds.")
        )
    total = loadings.sum(axis=0)
    if np.linalg.svd(total / np.linalg.norm(sizes, axis=0), compute_uv=False)[-1] < _ZERO:
        raise _cancelled("mean")
    # The left inverse of the loadings' sum that leaves the least sensor noise.
    whiten = np.linalg.inv(np.linalg.cholesky(np.einsum("jas,jbs->ab", taps, taps)))
    lengths = np.linalg.norm(whiten @ total, axis=0)
    undo = (
        np.linalg.inv(total) if n_w == sensors else np.linalg.pinv(whiten @ total / lengths) @ whiten / lengths[:, None]
    )
    loadings = undo @ loadings
    loadings[np.abs(loadings * lengths[:, None] / lengths) < _ZERO] = 0.0
    return Window(undo @ taps @ combine, undo @ drives, *_of_components(loadings, components))
