"""Features in combination: every case gives a density of mass 1 or an error of ours, alike by every entry point."""

from dataclasses import dataclass

import dask.array
import numpy as np
import pytest
from cases import failed
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from scipy import stats

import kdd_fast as kdd
from kdd_fast._messages import InputError

MODELS = {"walk": kdd.random_walk, "velocity": kdd.constant_velocity}
NOISES = ("gaussian", "none", "per step", "mixture", "laplace", "overstated")
FAULTS = ("missing", "one sensor missing", "stale", "parked", "quantised", "glitch")


@dataclass(frozen=True)
class Case:
    model: str = "walk"
    axes: int = 1
    method: str = "kdd"
    noise: str = "gaussian"
    window: int | None = None
    faults: frozenset = frozenset()
    steps: int = 600
    unit: float = 1.0
    entry: str = "batch"
    seed: int = 0

    def noise_in(self, unit):
        eye, variances = unit**2 * np.eye(self.axes), np.random.default_rng(self.seed).lognormal(-2, 2, self.steps)
        return {
            "gaussian": kdd.Gaussian(0.1 * eye),
            "none": kdd.Gaussian(0 * eye),
            "per step": kdd.Gaussian(variances[:, None, None] * eye),
            "mixture": kdd.GaussianMixture([0.9, 0.1], np.zeros((2, self.axes)), [0.05 * eye, 0.6 * eye]),
            "laplace": stats.laplace(0, 0.2 * unit),
            "overstated": kdd.Gaussian(4 * eye),
        }[self.noise]

    def log(self):
        model, rng = MODELS[self.model](self.axes), np.random.default_rng(self.seed)
        noise = stats.norm(0, 0.3) if self.noise == "overstated" else self.noise_in(1.0)
        z = kdd.simulate(model, stats.gamma(3, loc=-3), noise, self.steps, rng=rng).z
        if "quantised" in self.faults:
            z = np.round(z)
        if "parked" in self.faults:
            z[: self.steps // 2] = z[self.steps // 2]
        if "stale" in self.faults:
            rows = np.flatnonzero(rng.random(self.steps - 1) < 0.1)
            z[rows + 1] = z[rows]
        if "glitch" in self.faults:
            z[rng.integers(self.steps)] += 1e5
        if "missing" in self.faults:
            z[rng.random(self.steps) < 0.2] = np.nan
        if "one sensor missing" in self.faults:
            z[rng.random(self.steps) < 0.1, 0] = np.nan
        return model, z


def streamed(model, z, noise, **options):
    accumulator = kdd.Accumulator(model, noise, **options)
    for start in range(0, len(z), 257):
        accumulator.update(z[start : start + 257])
    return accumulator.estimate()


ENTRIES = {
    "batch": lambda model, z, noise, **options: kdd.identify_many(model, [z], noise, **options)[0],
    "stream": streamed,
    "dask": lambda model, z, noise, **options: kdd.identify(model, dask.array.from_array(z, 199), noise, **options),
}


def outcome(entry, *arguments, **options):
    try:
        return entry(*arguments, **options)
    except InputError as error:
        return error


def mass_of(density):
    if isinstance(density, kdd.ProductDensity):
        return np.prod([mass_of(source) for source in density.sources])
    if isinstance(density, kdd.MixtureDensity):
        return density.weights.sum()
    return density.pdf(density.grid.points()).sum() * density.grid.cell_volume


@st.composite
def cases(draw):
    model = draw(st.sampled_from(["walk", "walk", "velocity"]))
    axes = draw(st.sampled_from([1, 1, 2, 2, 3, 4] if model == "walk" else [1, 1, 2]))
    methods = ["mixture", "auto"] * (4 if model == "velocity" or axes > 3 else 1) + ["kdd", "paper", "smooth"]
    return Case(
        model=model,
        axes=axes,
        method=draw(st.sampled_from(methods)),
        noise=draw(st.sampled_from(NOISES)),
        window=draw(st.sampled_from([None, 3, 7] if model == "velocity" else [None] * 8 + [2, 3])),
        faults=draw(st.frozensets(st.sampled_from(FAULTS), max_size=3)),
        steps=draw(st.sampled_from([25, 120, 600, 2500] if axes < 3 else [25, 400])),
        unit=draw(st.sampled_from([1.0, 2.0**-40, 2.0**30])),
        entry=draw(st.sampled_from(list(ENTRIES))),
        seed=draw(st.integers(0, 999)),
    )


@settings(max_examples=40, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck))
@given(cases())
@example(Case(axes=2, method="auto", faults=frozenset(["stale"]), steps=2500))
@example(Case(model="velocity", axes=2, method="auto", faults=frozenset(["parked"]), entry="stream"))
def test_a_density_or_a_clear_error_by_every_entry_point(case):
    model, z = case.log()
    options = {"method": case.method, "window": case.window}
    single = outcome(kdd.identify, model, z, case.noise_in(1.0), **options)
    other = outcome(ENTRIES[case.entry], model, z * case.unit, case.noise_in(case.unit), **options)
    if isinstance(single, InputError):
        assert isinstance(other, InputError)
        assert str(single) in str(other)
        return
    assert mass_of(single.density) == pytest.approx(1, abs=1e-6)
    assert mass_of(other.density) == pytest.approx(1, abs=1e-6)
    assert (other.n_residues, other.dropped, failed(other)) == (single.n_residues, single.dropped, failed(single))
    scale = np.abs(single.cov).max()
    np.testing.assert_allclose(other.mean / case.unit, single.mean, atol=1e-8 * scale**0.5)
    np.testing.assert_allclose(other.cov / case.unit**2, single.cov, atol=1e-8 * scale)
    cov = single.density.cov()
    np.testing.assert_allclose(other.density.cov() / case.unit**2, cov, atol=0.02 * cov.max())


@pytest.mark.parametrize("entry", ENTRIES)
def test_constant_readings_with_a_varying_input_are_refused_alike(entry, rng):
    model, z, u, noise = kdd.LinearModel(0.5, 1, 1), np.full(500, 3.0), rng.normal(size=500), kdd.Gaussian(0.1)
    accumulator = kdd.Accumulator(model, noise)
    accumulator.update(z, u)
    calls = {
        "batch": lambda: kdd.identify_many(model, [z], noise, u)[0],
        "stream": accumulator.estimate,
        "dask": lambda: kdd.identify(model, dask.array.from_array(z), noise, u),
    }
    assert "The data are constant" in str(outcome(kdd.identify, model, z, noise, u))
    assert "The data are constant" in str(outcome(calls[entry]))


def test_a_fault_of_ours_is_not_shown_as_a_series_mistake(monkeypatch, rng):
    def broken(*_):
        raise ValueError("zip() argument 2 is shorter")

    monkeypatch.setattr("kdd_fast._api.pipeline.fit_density", broken)
    (found,) = kdd.identify_many(kdd.random_walk(), [rng.normal(size=100)], kdd.Gaussian(0.1))
    assert isinstance(found, ValueError)
    assert not isinstance(found, InputError)
    assert "a fault of kdd_fast" in str(found)
