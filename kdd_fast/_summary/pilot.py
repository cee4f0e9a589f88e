"""A small sample of the residues from all over a log, and what can be decided from it alone."""

from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.rows import USED
from .._residues.faults import TooLittleDataError
from .._residues.loadings import OneValue
from .._residues.log import Log, Residues
from .._residues.window import MAX_WINDOW
from .._types import Floats, Ints

MIN_RESIDUES = 20
PILOT = 2048
_GOLDEN = (5**0.5 - 1) / 2
_RUN = 8  # consecutive residues of the pilot, which share their cache lines
_SPREAD = np.sort((np.arange(1, PILOT // _RUN + 1) * _GOLDEN) % 1.0)  # even, and in step with no period
_DOUBLE = 2.0**-52
_DROWNED, _CLEAR, _FAINT = 0.55, 0.35, 0.8  # shares of sensor noise in the residues' variance


def too_few(found: int, log: Log) -> ValueError:
    what = "samples" if log.window == 1 else "residues"
    return TooLittleDataError(
        f"Too few steps: {len(log.z):,} rows give {found} usable {what}, and at least {MIN_RESIDUES} are needed."
        + (" The rest have missing values." if found < log.n_residues else "")
    )


def pilot_indices(n: int) -> Ints:
    if n <= PILOT:
        return np.arange(n)
    return ((_SPREAD * (n - PILOT)).astype(np.int64)[:, None] + np.arange(PILOT).reshape(-1, _RUN)).ravel()


def pilot_of(log: Log) -> Residues:
    """Return up to about PILOT usable residues from all over the log, in the user's units."""
    recipe, n = log.recipe(), log.n_residues

    def usable(indices: Ints) -> Residues:
        found = log.residues(recipe, indices)
        return found.where(found.status == USED)

    def alike(found: Residues) -> NDArray[np.bool_]:
        return np.array([(column == column[0]).all() for column in found.values.T])

    pilot = usable(pilot_indices(n))
    if n > PILOT and len(pilot.values) < PILOT // 8:  # mostly missing: read from the start instead
        pilot = pilot.where(pilot.status != USED)
    for start in range(0, n * (n > PILOT), 8 * PILOT):
        enough = len(pilot.values) >= PILOT // 8
        if enough and not alike(pilot).any():
            break
        more = usable(np.arange(start, min(start + 8 * PILOT, n)))
        pilot = pilot.joined(
            more.where((more.values != pilot.values[0])[:, alike(pilot)].any(axis=1)) if enough else more
        )
    if len(pilot.values) < MIN_RESIDUES:
        raise too_few(len(pilot.values), log)
    return pilot


def typical_step(covs: Floats) -> int:
    """Return the step whose noise is the median, which a few with very poor sensors do not sway."""
    sizes = np.diagonal(covs, axis1=1, axis2=2).prod(axis=1) if covs.shape[1] > 1 else covs[:, 0, 0]
    return int(np.argpartition(sizes, len(sizes) // 2)[len(sizes) // 2])


def sufficient_window(log: Log) -> Log:
    """Return the log with the shortest window in which sensor noise does not drown the process noise."""

    def noise_share(candidate: Log) -> float:
        pilot = pilot_of(candidate)
        variances = np.diagonal(pilot.covs, axis1=1, axis2=2)
        pilot = pilot.where((variances <= 4 * variances[typical_step(pilot.covs)]).all(axis=1))
        low, high = np.quantile(pilot.values, [0.005, 0.995], axis=0)
        variance = np.maximum(pilot.values.clip(low, high).var(axis=0), 1e-300)
        return float((pilot.covs.mean(axis=0).diagonal() / variance).max())

    if isinstance(log.form.loadings, OneValue) or log.n_residues < MIN_RESIDUES or noise_share(log) <= _DROWNED:
        return log
    best, least = log, _FAINT
    for extra in (1, 2, 3, 4, 6, 8, 11, 15, 20, 27, 36, 48):
        length = log.window + extra
        if length > min(MAX_WINDOW, log.n_residues // (2 * MIN_RESIDUES)):
            break
        try:
            share = noise_share(longer := log.with_window(length))
        except TooLittleDataError:  # missing values leave too few longer windows
            break
        if share <= _CLEAR:
            return longer
        if share < least:
            best, least = longer, share
    return best


def require_variation(log: Log, rows: Floats, values: Floats, taps: Floats) -> None:
    if not (np.fmax.reduce(rows) > np.fmin.reduce(rows)).any():
        whole = log.z[:, :, 0]
        if not (np.fmax.reduce(whole) > np.fmin.reduce(whole)).any():
            raise TooLittleDataError(
                "The data are constant: every row has the same value, so there is no noise to measure."
            )
    # Differences of large numbers carry their rounding errors.
    rounding = np.fmax(np.abs(values[0]), np.abs(taps) @ np.fmin.reduce(np.abs(rows[len(rows) // 2 :])))
    constant = np.ptp(np.ascontiguousarray(values.T), axis=1) <= 2e-15 * rounding
    if constant.any():
        raise TooLittleDataError(
            f"The residues of component {log.components[int(constant.argmax())]} are constant: the data follow "
            "the model exactly there, so there is no noise to measure. Check for a stuck sensor, or for values so "
            "large that rounding hides the noise."
        )


def rounding_share(z: NDArray[Any], taps: Floats, variances: Floats) -> float:
    """Return the share of the residues' variance that the rounding of z to its type accounts for."""
    precision = _DOUBLE if z.dtype.kind != "f" or z.itemsize >= 8 else float(np.finfo(z.dtype).eps)
    shares = np.zeros(len(variances))
    for sensor in range(z.shape[1]):
        column = z[:: len(z) // 16 + 1, sensor, 0].tolist() + z[-2:, sensor, 0].tolist()
        size = sorted([0.0, 0.0, *(abs(x) for x in column if abs(x) < inf)])[-2]  # the largest may be a glitch
        shares += np.square(taps[:, :, sensor] * (precision * size)).sum(axis=0)
    return max((shares / variances).tolist()) / 8
