"""Residues for time-invariant models with fewer sensors than states, and what they can identify.

Any taps D with sum_j D_j H F^j = 0 cancel the state from a window of measurements. What is left is

    sum_j D_j z_{k+j} - inputs = sum_j c_j w_{k+j} + sum_j D_j v_{k+j},    c_j = sum_{i>j} D_i H F^(i-1-j) gain.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.grid import Lattice
from .._messages import InputError
from .._types import Floats
from .scales import rank, unit_columns

MAX_WINDOW = 64
_ZERO = 1e-9  # relative
_WEAK = 0.05  # a moment is barely seen if this little of it survives the terms' cancelling
_USE_MOMENTS = "kdd.estimate_moments gives what can be known of its mean and covariance"


@dataclass(frozen=True)
class Window:
    """Constant taps, as in `rows.Recipe`.

    `terms` are the c_j of the chosen components, scaled to sum to the identity, so that a residue has w's
    mean and units. They are None where only one is left: the residue is then w plus sensor noise.
    """

    taps: Floats
    drives: Floats
    terms: Floats | None = None
    warnings: tuple[str, ...] = ()

    def matches(self, other: "Window") -> bool:
        """Say whether residues of the two forms can be pooled."""
        if self.terms is None or other.terms is None:
            return self.terms is other.terms
        return self.terms.shape == other.terms.shape and np.allclose(self.terms, other.terms, rtol=1e-6, atol=0)

    def lengthened(self, length: int) -> "Window":
        """Return the weighted mean of consecutive residues that spans so many rows.

        It holds much less sensor noise, and more values of w, whose shape is then harder to see.
        """
        count = length - len(self.taps) + 1
        if count == 1:
            return self
        assert self.terms is not None
        weights = np.sin(np.pi * np.arange(1, count + 1) / (count + 1)) ** (len(self.taps) - 1)
        taps, drives, terms = (
            np.apply_along_axis(np.convolve, 0, a, weights / weights.sum())
            for a in (self.taps, self.drives, self.terms)
        )
        return Window(taps, drives, terms, self.warnings)

    def terms_in(self, grid: Lattice) -> Floats | None:
        return None if self.terms is None else grid.inverse @ self.terms @ grid.matrix


def observability(F: Floats, H: Floats, length: int) -> Floats:
    """Return H F^j for j below `length`."""
    blocks = [H]
    for _ in range(length - 1):
        blocks.append(blocks[-1] @ F)
    return np.array(blocks)


def unobservable(sensors: int, seen: int, n_x: int) -> ValueError:
    return InputError(
        f"The model is not observable: H has rank {sensors} at step 0, and over any number of steps the measurements "
        f"reveal only {seen} of the state's {n_x} directions. The noise in the others cannot be known. Add a sensor, "
        "or remove those states from the model."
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


def _survival(terms: Floats, order: int) -> float:
    """Return the least share of w's moments of this order that the sum over the terms keeps."""
    n = terms.shape[1]
    unit = np.eye(n**order).reshape((n,) * order + (-1,))
    symmetric = np.mean([unit.transpose(*axes, order) for axes in permutations(range(order))], axis=0).reshape(
        n**order, -1
    )
    factors: list[list[Any]] = [[term] * order for term in terms]
    size = (np.abs(np.linalg.eigvals(terms)).max(axis=1) ** order).sum()
    total = sum(reduce(np.kron, factor) for factor in factors)
    return float(
        np.abs(np.linalg.eigvals(symmetric @ total @ symmetric + size * (np.eye(n**order) - symmetric))).min() / size
    )


def _cancelled(what: str) -> ValueError:
    return InputError(
        f"The {what} of w cancels in every state-free combination of the measurements, so its density cannot be known "
        f"from these sensors. Measure a state that w drives directly; {_USE_MOMENTS}."
    )


def _of_components(terms: Floats, components: tuple[int, ...]) -> tuple[Floats | None, tuple[str, ...]]:
    """Return the terms of the chosen components, and warnings. Raise if their density cannot be known."""
    n, chosen = terms.shape[1], list(components)
    linked = (terms != 0).any(axis=0)
    linked = np.linalg.matrix_power(linked | linked.T | np.eye(n, dtype=bool), n)
    if linked[chosen].any(axis=0).sum() > len(chosen):
        raise InputError(
            f"With so few sensors, components {chosen} of w cannot be separated from the others. Identify "
            f"{np.flatnonzero(linked[chosen].any(axis=0)).tolist()} together, and take the density's marginal."
        )
    own = terms[:, chosen][:, :, chosen]
    used = np.flatnonzero(own.any(axis=(1, 2)))
    own = own[used[0] : used[-1] + 1]
    if len(own) == 1:
        return None, ()
    if linked[chosen].sum(axis=1).max() > 2 or len(chosen) > 3:
        raise InputError(
            "With fewer sensors than states, a density needs a noise gain of one or two columns, or up to three "
            "components in independent axes of that kind. Pick axes with components= if the model has any; "
            f"{_USE_MOMENTS}."
        )
    warnings = []
    for order, what in enumerate(("mean", "covariance", "skew"), 1):
        if (share := _survival(own, order)) < 1e-6:
            raise _cancelled(what)
        if share < _WEAK:
            warnings.append(
                f"The {what} of w nearly cancels in the residues: {share:.1%} of it is left. Do not trust the "
                f"density's {what}. Measure a state that w drives directly."
            )
    return own, tuple(warnings)


def shortest_window(
    F: NDArray[Any], H: NDArray[Any], gain: NDArray[Any], variances: Floats, components: tuple[int, ...]
) -> Window:
    """Return the shortest residue that is free of the state. `variances` are typical of the sensors."""
    n_x, sensors = F.shape[1], rank(H[0], variances) if len(H) == 1 else H.shape[1]
    if max(len(F), len(H), len(gain)) > 1:
        raise InputError(
            f"H has rank {sensors} or less but the state has {n_x} components. With so few sensors, a density needs "
            f"constant F, H and noise_gain; {_USE_MOMENTS}."
        )
    combine = np.diag(variances**-0.5)
    if sensors < len(variances):  # sensors that measure the same are averaged
        combine = np.linalg.svd(unit_columns(combine @ H[0]))[0][:, :sensors].T @ combine
    seen, columns = observability(F[0], combine @ H[0], n_x + 1), gain[0] if gain.size else np.eye(n_x)
    if (found := rank(seen.reshape(-1, n_x))) < n_x:
        raise unobservable(sensors, found, n_x)
    n_w, taps = columns.shape[1], _relations(seen)
    drives = np.array([sum(taps[i] @ seen[i - 1 - j] for i in range(j + 1, len(taps))) for j in range(len(taps) - 1)])
    terms, sizes = drives @ columns, (np.abs(drives) @ np.abs(columns)).sum(axis=0)
    if (found := rank(terms.reshape(-1, n_w))) < n_w:
        raise InputError(f"noise_gain has rank {found} but {n_w} column(s). It needs full column rank.")
    if n_w > sensors:
        equations = sensors * (sensors + 1) // 2 + (len(terms) - 1) * sensors**2
        unknowns = n_w * (n_w + 1) // 2
        raise InputError(
            f"The density of {n_w} noise components cannot be known from {sensors} independent sensor(s)"
            + (
                f", nor can Q: it has {unknowns} unknowns, and the data give {equations} equations"
                if unknowns > equations
                else ""
            )
            + f". Add a sensor, or state a noise_gain with {sensors} column(s); {_USE_MOMENTS}, with diagonal=True if "
            "that holds."
        )
    total = terms.sum(axis=0)
    if np.linalg.svd(total / np.linalg.norm(sizes, axis=0), compute_uv=False)[-1] < _ZERO:
        raise _cancelled("mean")
    # The left inverse of the terms' sum that leaves the least sensor noise.
    whiten = np.linalg.inv(np.linalg.cholesky(np.einsum("jas,jbs->ab", taps, taps)))
    lengths = np.linalg.norm(whiten @ total, axis=0)
    undo = (
        np.linalg.inv(total) if n_w == sensors else np.linalg.pinv(whiten @ total / lengths) @ whiten / lengths[:, None]
    )
    terms = undo @ terms
    terms[np.abs(terms * lengths[:, None] / lengths) < _ZERO] = 0.0
    return Window(undo @ taps @ combine, undo @ drives, *_of_components(terms, components))
