"""Other software on the same jobs. Each package is imported only when it is used."""

from typing import Any

import numpy as np

import kdd_fast as kdd
from kdd_fast._model.examples import Example


def residues(log: Example) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the residues `(T - 1, n)`, and the means and covariances of the sensor noise in them.

    This is for H = I and Gaussian noise: `r[k] = z[k+1] - F z[k] - G u[k] = w[k] + v[k+1] - F v[k]`.
    """
    z = log.z.reshape(len(log.z), -1)
    F, mean, R = log.model.F[: len(z) - 1], log.noise.mean, log.noise.cov
    values = z[1:] - np.einsum("kab,kb->ka", F, z[:-1])
    if log.u is not None:
        values -= np.einsum("kab,kb->ka", log.model.G[: len(z) - 1], log.u.reshape(len(z), -1)[:-1])
    return values, mean - np.einsum("kab,b->ka", F, mean), R + np.einsum("kab,bc,kdc->kad", F, R, F)


def fftkde(values: np.ndarray) -> Any:
    """Return KDEpy's plain density of finished residues, with no bandwidth to choose."""
    from KDEpy import FFTKDE

    return FFTKDE(bw=0.2).fit(values).evaluate(1024 if values.shape[1] == 1 else (256, 256))


def pygmmis_fit(
    values: np.ndarray, means: np.ndarray, covs: np.ndarray, components: int, **settings: Any
) -> kdd.Density:
    """Return pyGMMis's deconvolution of what `residues` gives."""
    import pygmmis

    mixture = pygmmis.GMM(K=components, D=values.shape[1])
    pygmmis.fit(
        mixture, values - means, covar=covs[0] if len(covs) == 1 else covs, rng=np.random.RandomState(0), **settings
    )
    return kdd.MixtureDensity(mixture.amp, mixture.mean, (mixture.covar + mixture.covar.swapaxes(1, 2)) / 2)


def statsmodels_variance(log: Example) -> float:
    """Return the Gaussian maximum-likelihood variance of a zero-mean scalar w in an LTI model, given R."""
    from statsmodels.tsa.statespace.mlemodel import MLEModel

    class Model(MLEModel):
        def update(self, params: np.ndarray, **options: Any) -> None:
            self["state_cov", 0, 0] = np.exp(super().update(params, **options)[0])

    model = Model(log.z, k_states=log.model.n_x, k_posdef=1, initialization="diffuse")
    model["transition"], model["design"] = log.model.F[0], log.model.H[0]
    model["selection"], model["obs_cov"] = log.model.noise_gain[0], log.noise.cov
    return float(np.exp(model.fit(start_params=[0.0], disp=False, return_params=True)[0]))
