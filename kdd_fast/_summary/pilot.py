"""A small sample of the residues from all over a log, and what can be decided from it alone."""

from functools import lru_cache
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.rows import USED
from .._core.spread import GOLDEN
from .._residues.faults import TooLittleDataError
from .._residues.loadings import OneValue
from .._residues.log import Log, Residues
from .._residues.window import MAX_WINDOW
from .._types import Floats, Ints

MIN_RESIDUES = 20
PILOT = 2048
EVEN_NOISE = 4  # sensor noise whose variance differs by less than this factor leaves all residues their full weight
_RUN = 8  # consecutive residues of the pilot, which share their cache lines
_SPREAD = np.sort((np.arange(1, PILOT // _RUN + 1) * GOLDEN) % 1.0)  # even, and in step with no period
_DOUBLE = 2.0**-52
_DROWNED, _CLEAR, _FAINT = 0.55, 0.35, 0.8  # shares of sensor noise in the residues' variance


def too_few(found: int, log: Log) -> ValueError:
    what = "samples" if log.window == 1 else "residues"
    cause = f"Too few steps: {len(log.z):,} rows give {found} usable {what}, and at least {MIN_RESIDUES} are needed."
    if found < log.n_residues and len(log.arrays.run_starts) > 1:
        cause += f" Each needs {log.window} rows of one run, without missing values."
    elif found < log.n_residues:
        cause += " The rest have missing values."
    return TooLittleDataError(cause)


@lru_cache(maxsize=8)
def pilot_indices(n: int) -> Ints:
    if n <= PILOT:
        return np.arange(n)
    return ((_SPREAD * (n - PILOT)).astype(np.int64)[:, None] + np.arange(PILOT).reshape(-1, _RUN)).ravel()


def _usable(log: Log, indices: Ints) -> Residues:
    found = log.residues(log.plain_recipe, indices)
    return found.where(found.status == USED) if np.count_nonzero(found.status) else found


def _alike(found: Residues) -> list[bool]:
    """Say for each axis whether all the residues are the same."""
    first, last = found.values[0].tolist(), found.values[-1].tolist()
    return [own == last[axis] and bool((found.values[:, axis] == own).all()) for axis, own in enumerate(first)]


def pilot_of(log: Log) -> Residues:
    """Return up to about PILOT usable residues from all over the log, in the user's units."""
    n = log.n_residues
    pilot = _usable(log, pilot_indices(n))
    if n > PILOT and len(pilot.values) < PILOT // 8:  # mostly missing: read from the start instead
        pilot = pilot.where(pilot.status != USED)
    for start in range(0, n if n > PILOT else 0, 8 * PILOT):
        enough = len(pilot.values) >= PILOT // 8
        if enough and not any(_alike(pilot)):
            break
        more = _usable(log, np.arange(start, min(start + 8 * PILOT, n)))
        if enough:  # only those that differ are wanted
            more = more.where((more.values != pilot.values[0])[:, _alike(pilot)].any(axis=1))
        pilot = pilot.joined(more)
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


def quiet_variances(values: Floats, variances: Floats) -> Floats:
    """Return, for each axis, the most noise variance that costs a residue no weight. Both arrays are `(m, d)`.

    That is about the variance of the residues with the best sensors. Less noise adds little to an error.
    """
    typical = np.median(variances, axis=0)
    sizes = (variances / np.where(typical > 0, typical, 1.0)).sum(axis=1)
    fewest = min(max(len(sizes) // 50, 32), len(sizes) // 2)
    quiet = sizes <= EVEN_NOISE * np.partition(sizes, fewest)[fewest]
    for _ in range(2):
        ordered = np.sort(values[quiet], axis=0)
        trimmed = 1 + len(ordered) // 100  # glitches
        limits = np.maximum(ordered[trimmed:-trimmed].var(axis=0), variances[quiet].max(axis=0))
        quiet = (variances <= limits).all(axis=1)
    return np.maximum(limits, 1e-300)


def magnitudes(z: NDArray[Any]) -> tuple[list[float], bool]:
    """Return about the largest size of each sensor's readings, and whether any changes, from a few rows."""
    sizes, changes = [], False
    for column, last in zip(z[:: len(z) // 16 + 1, :, 0].T.tolist(), z[-2:, :, 0].T.tolist(), strict=True):
        finite = list(filter(isfinite, column + last))
        changes = changes or (bool(finite) and min(finite) < max(finite))
        sizes.append(sorted([0.0, 0.0, *map(abs, finite)])[-2])  # the largest may be a glitch
    return sizes, changes


def require_variation(log: Log, values: Floats, taps: Floats) -> None:
    """Raise if the readings are constant, or the residues along an axis. `taps` are those of a window's last row."""
    whole = log.z[:, :, 0]
    if not (np.fmax.reduce(whole) > np.fmin.reduce(whole)).any():
        raise TooLittleDataError(
            "The data are constant: every row has the same value, so there is no noise to measure."
        )
    # Differences of large numbers carry their rounding errors.
    rows = np.asarray(whole[len(whole) // 2 :: len(whole) // 16 + 1], float)
    rounding = np.fmax(np.abs(values[0]), np.abs(taps) @ np.fmin.reduce(np.abs(rows)))
    constant = np.ptp(values, axis=0) <= 2e-15 * rounding
    if constant.any():
        raise TooLittleDataError(
            f"The residues of component {log.components[int(constant.argmax())]} are constant: the data follow "
            "the model exactly there, so there is no noise to measure.",
            remedy="Check for a stuck sensor, or for values so large that rounding hides the noise.",
        )


def precision_of(z: NDArray[Any]) -> float:
    """Return the relative spacing of the numbers that z's type can hold, once converted to float."""
    return _DOUBLE if z.dtype.kind != "f" or z.itemsize >= 8 else float(np.finfo(z.dtype).eps)
