"""Results of every kind, for the tests of what is made from them."""

from functools import cache

import numpy as np
from cases import walk
from scipy import stats

import kdd_fast as kdd

HOSTILE = ["<script>document.title='run'</script>$x^{$", '=1+1;"東",\n\x00\u202e\ud800' + "long" * 30]


def _lumps(d, correlation=0.3, **options):
    cov = (1 - correlation) * np.eye(d) + correlation
    rng = np.random.default_rng(d)
    w = rng.multivariate_normal(np.zeros(d), cov, 3000) + 4 * (rng.random((3000, 1)) < 0.3)
    return kdd.deconvolve(w + rng.normal(0, 0.1, w.shape), kdd.Gaussian(0.01 * np.eye(d)), **options)


def _stated_as(noise, **options):
    model, z, _ = walk(3000)
    z[100] = np.nan
    return kdd.identify(model, z, noise, **options)


def _track():
    model, noise = kdd.constant_velocity(), kdd.Gaussian(0.04)
    return kdd.identify(model, kdd.simulate(model, stats.laplace(), noise, 3000, rng=0).z, noise)


KINDS = {
    "auto": lambda: _stated_as(kdd.Gaussian(0.1)),
    "smooth": lambda: _stated_as(kdd.Gaussian(0.1), method="smooth", support=(0, None)),
    "mixture": lambda: _stated_as(kdd.Gaussian(0.1), method="mixture"),
    "paper": lambda: _stated_as(kdd.Gaussian(0.1), method="paper"),
    "untuned": lambda: _stated_as(kdd.Gaussian(0.1), method="kdd", bandwidth=0.01, eps=0.001),
    "no variance": lambda: _stated_as(stats.cauchy(scale=0.1), method="kdd"),
    "warned": lambda: _stated_as(kdd.Gaussian(2.0), method="kdd"),
    "track": _track,
    "planar": lambda: _lumps(2, method="mixture"),
    "sheared": lambda: _lumps(2, 0.98, method="kdd"),
    "solid": lambda: _lumps(3, method="kdd", grid=kdd.Grid([-6] * 3, [10] * 3, (16, 20, 24))),
    "six": lambda: _lumps(6),
    "six by mixture": lambda: _lumps(6, method="mixture"),
}


@cache
def result(kind):
    return KINDS[kind]()
