"""Whether sensors that measure more than the model needs agree with each other and with the model."""

import numpy as np

from .._model.arrays import Arrays, take
from .._residues.log import Log
from .pilot import pilot_indices

_WINDOWS = 256
_FEWEST = 16


def parity(log: Log) -> tuple[float, float]:
    """Return the mean square of what no state and no w can explain, over what R predicts, and its standard error.

    It is taken from some of the pilot's pairs of rows, and is NaN where nothing is left to compare.
    """
    n_z, n_x = log.arrays.H.shape[1:]
    spare = 2 * n_z - n_x - log.n_w
    if len(log.form.taps) or spare == 0 or not log.law.has_variance:
        return np.nan, np.nan
    return _unexplained(log, spare)


@np.errstate(invalid="ignore")  # what leads on from a run's last row may be infinite
def _unexplained(log: Log, spare: int) -> tuple[float, float]:
    n_z, n_x = log.arrays.H.shape[1:]
    indices = pilot_indices(log.n_residues)
    indices = indices[:: -(-len(indices) // _WINDOWS)]
    now, later = (Arrays(*[np.asarray(take(a, indices + step), float) for a in log.arrays]) for step in (0, 1))
    z, u, F, G, H, gain, covs = now.z, now.u, now.F, now.G, now.H, now.noise_gain, now.cov
    z_next, H_next, covs_next = later.z, later.H, later.cov
    R = np.einsum("c,jkcab->jkab", log.law.weights, [covs, covs_next]) + log.law.spread
    values = np.stack([z, z_next - H_next @ G @ u]) - log.law.mean[:, None]
    gain = gain if gain.size else np.eye(n_x)
    design = np.stack([np.dstack([H, np.zeros((len(H), n_z, log.n_w))]), np.dstack([H_next @ F, H_next @ gain])])
    deviations = np.sqrt(np.diagonal(R, axis1=2, axis2=3))[..., None]
    usable = (np.isfinite(values) & (deviations > 0)).all(axis=(0, 2, 3)) & np.isfinite(design).all(axis=(0, 2, 3))
    usable &= later.run_starts[:, 0, 0] == 0
    if usable.sum() < _FEWEST:
        return np.nan, np.nan
    R, deviations, both = R[:, usable], deviations[:, usable], np.concatenate([design, values], axis=3)[:, usable]
    lower = np.linalg.cholesky(R / deviations / deviations.swapaxes(2, 3) + 1e-5 * np.eye(n_z))
    white = np.concatenate(np.linalg.solve(lower, both / deviations), axis=1)
    squares = np.asarray(np.linalg.qr(white, mode="r"))[:, -1, -1] ** 2 / spare
    squares = np.minimum(squares, np.sort(squares)[-3])  # a glitch is another check's business
    return float(squares.mean()), float(squares.std() / squares.size**0.5)
