"""A model file gives what the same call of the library gives."""

import numpy as np
import pytest
from command_line import NOISE, TIMED, WALK, error, files, identify, record, walk, write_log
from scipy import stats
from scipy.io import savemat

import kdd_fast as kdd

X, Y, T = walk(), walk(seed=1), np.arange(600)
BOTH = np.column_stack([X, Y])
WAVE = 1 + 0.1 * np.sin(T)
PLANE = WALK.replace('"x"', '"x", "y"')
SENSOR = kdd.Gaussian(0.04)


def assert_same(found, model, z, noise, u=None, **options):
    wanted = kdd.identify(model, z, noise, u, **{"method": "kdd"} | options)
    assert found["n_residues"] == wanted.n_residues
    np.testing.assert_allclose(found["cov"], wanted.cov, rtol=1e-9)
    np.testing.assert_allclose(found["mean"], wanted.mean, rtol=1e-6)
    np.testing.assert_allclose(found["density"]["cov"], wanted.density.cov(), rtol=1e-6)


def test_entries_from_columns(tmp_path):
    model = '[model]\nF = [["f"]]\nH = "h"\nG = [0.1, "f"]\nnoise_gain = "h"\n[columns]\nz = "x"\nu = ["y", 1]\n'
    found = identify(tmp_path, model + '[noise]\ncov = [["r"]]\nmean = 0.3', x=X, y=Y, f=WAVE, h=WAVE**2, r=WAVE / 25)
    G = np.column_stack([np.full(600, 0.1), WAVE])[:, None]
    u = np.column_stack([Y, np.ones(600)])
    assert_same(found, kdd.LinearModel(WAVE, WAVE**2, G, WAVE**2), X, kdd.Gaussian(WAVE / 25, 0.3), u)


def test_sigmas_and_correlations(tmp_path):
    found = identify(tmp_path, PLANE + 'sigma = ["s", 0.1]\ncorr = ["c"]', x=X, y=Y, s=WAVE / 5, c=WAVE / 2)
    cov = np.array([[WAVE**2 / 25, WAVE**2 / 100], [WAVE**2 / 100, np.full(600, 0.01)]]).T
    assert_same(found, kdd.random_walk(2), BOTH, kdd.Gaussian(cov))
    assert found["names"] == ["x", "y"]


@pytest.mark.parametrize(
    ("table", "noise"),
    [
        ('distribution = "t"\ndf = 5\nscale = 0.1', stats.t(5, scale=0.1)),
        ('distribution = "uniform"\nloc = -0.2\nscale = 0.4', stats.uniform(-0.2, 0.4)),
        (
            "weights = [0.9, 0.1]\nmeans = [0, 0.2]\ncovs = [0.01, 0.1]",
            kdd.GaussianMixture([0.9, 0.1], [0, 0.2], [0.01, 0.1]),
        ),
        ('samples = "bench.csv"\ncolumns = "e"', kdd.Empirical(np.diff(Y) / 5)),
    ],
)
def test_kinds_of_noise(tmp_path, table, noise):
    write_log(tmp_path / "bench.csv", k=T[1:], e=np.diff(Y) / 5)
    assert_same(identify(tmp_path, f"{WALK}[noise]\n{table}", x=X), kdd.random_walk(), X, noise)


def test_a_noise_for_each_sensor_and_a_marginal_by_name(tmp_path):
    tables = '[[noise]]\ncov = 0.04\n[[noise]]\ndistribution = "laplace"\nscale = 0.1\n[estimate]\ncomponents = "Y"'
    found = identify(tmp_path, PLANE + tables, x=X, y=Y)
    assert_same(found, kdd.random_walk(2), BOTH, [SENSOR, stats.laplace(scale=0.1)], components=1)
    assert found["names"] == ["y"]


def test_noise_estimated_from_the_log(tmp_path):
    z = X + np.random.default_rng(5).normal(size=600)
    found, noise = identify(tmp_path, WALK + "[noise]\nestimate = true", x=z), kdd.estimate_noise(kdd.random_walk(), z)
    assert_same(found, kdd.random_walk(), z, noise)
    assert found["noise_cov"] == noise.cov.tolist()


@pytest.mark.parametrize(
    ("keys", "options"),
    [
        ("bandwidth = 0.05\neps = 0.01\ngrid = 256", {"bandwidth": 0.05, "eps": 0.01, "grid": 256}),
        ("grid = {lower = -8, upper = 8, shape = 128}", {"grid": kdd.Grid(-8, 8, 128)}),
        ('support = [-1, inf]\ncriterion = "mise"', {"support": (-1, None), "criterion": "mise"}),
        ('kernel = "epanechnikov"', {"kernel": "epanechnikov", "method": "paper"}),
    ],
)
def test_options_of_the_estimator(tmp_path, keys, options):
    model = f'{WALK}{NOISE}[estimate]\nmethod = "{options.get("method", "kdd")}"\n{keys}'
    assert_same(record("identify", *files(tmp_path, model, x=X)), kdd.random_walk(), X, SENSOR, **options)
    settings = [word for line in keys.splitlines() for word in ("--set", "estimate." + line.replace('"', ""))]
    found = identify(tmp_path, WALK + NOISE, *settings, "--method", options.get("method", "kdd"), x=X)
    assert_same(found, kdd.random_walk(), X, SENSOR, **options)


def test_constant_velocity_takes_its_step_from_the_log_and_counts_windows(tmp_path):
    model = kdd.constant_velocity(dt=0.5)
    z = kdd.simulate(model, kdd.Gaussian(9.0), SENSOR, 600, rng=0).z[:, 0]
    kept = np.delete(T, [100, 101, 300])
    text = TIMED.replace("random_walk", "constant_velocity") + "[time]\nscale = 1e-3"
    found = identify(tmp_path, text, "--method", "auto", t=500 * kept, x=z[kept])
    assert found["n_residues"] == 597 - 2 - 4
    assert (found["dropped"]["time_gap"], found["dropped"]["missing_measurement"]) == (4, 0)
    np.testing.assert_allclose(
        found["cov"], kdd.identify(model, np.where(np.isin(T, kept), z, np.nan), SENSOR).cov, 0.02
    )


def test_whole_arrays_of_a_matlab_file(tmp_path):
    F = WAVE[:-1, None, None] * np.array([[0.9, 0.1], [0.0, 0.8]])
    savemat(tmp_path / "log.mat", {"z": BOTH.T, "F": np.moveaxis(F, 0, -1)})
    (tmp_path / "m.toml").write_text('[model]\nF = "F"\nH = 1\n[columns]\nz = "z"\nsigma = 0.2')
    found = record("identify", tmp_path / "log.mat", "--model", tmp_path / "m.toml", "--method", "kdd")
    assert_same(found, kdd.LinearModel(F, np.eye(2)), BOTH, kdd.Gaussian(0.04 * np.eye(2)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings(tmp_path, encoding, end):
    model = ("# Größe\n" + WALK + NOISE).replace('"x"', '"höhe"').replace("\n", end).encode(encoding)
    assert identify(tmp_path, model, Höhe=X)["n_residues"] == 599


def test_placeholders_and_absent_sigmas_are_counted(tmp_path):
    x, s = np.where(T == 9, -999, X), np.where(T == 50, np.nan, 0.2)
    found = identify(tmp_path, WALK + 'sigma = "s"\n[file]\nmissing = [-999]', x=x, s=s)
    assert found["dropped"]["missing_measurement"] == 4
    assert "line 52, column 's'" in found["warnings"][0]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("", "must name the measurements"),
        (WALK, "does not state the sensor noise"),
        (WALK + "sigmas = 1", "no key 'sigmas'. Did you mean 'sigma'"),
        (WALK + "[nois]\ncov = 1", "Did you mean 'noise'"),
        (WALK + "F = 1", "F belongs under [model]"),
        (WALK + "sigma = 1\n" + NOISE, "stated twice"),
        (WALK + NOISE + "mean = [[1], [1, 2]]", "equally long lists"),
        (WALK + "sigma = .5", "line 5"),
        (WALK + "sigma = true", "finite number or a column's name"),
        (WALK + 'sigma = "x"', "column 'x': A sigma cannot be negative"),
        (WALK + 'u = "x"\n' + NOISE, "both G"),
        (WALK.replace('"x"', "1") + NOISE, '"column 2" is the second'),
        (WALK.replace('"x"', '"xx"') + NOISE, "Did you mean 'x'"),
        (WALK.replace("random_walk", "randomwalk") + NOISE, "Did you mean 'random_walk'"),
        (
            WALK.replace('kind = "random_walk"', "F = [[1, 0], [0, 1]]\nH = [[1]]") + NOISE,
            "F is 2 x 2, but must be 1 x 1",
        ),
        (WALK.replace('kind = "random_walk"', 'F = "dt"\nH = 1') + NOISE, "needs time"),
        (WALK.replace('kind = "random_walk"', 'F = "open(dt)"\nH = 1') + NOISE, "neither a column nor a formula"),
        (WALK.replace('kind = "random_walk"', 'F = 1\nH = "h"') + NOISE, "H has rank 0 at line 79"),
        (WALK + '[noise]\ncov = "v"', "at line 79 is not a finite, symmetric"),
        (WALK + '[noise]\ndistribution = "laplas"', "Did you mean 'laplace'"),
        (WALK + '[noise]\ndistribution = "uniform"\nscale = 1', "from loc to loc + scale"),
        (WALK + '[noise]\nsamples = "absent.csv"', "absent.csv: No such file"),
        (WALK + NOISE + "[estimate]\neps = 0.1", "[estimate] eps does not apply to --method auto"),
        (WALK + NOISE + "[estimate]\ncomponents = 1", "no component 1"),
        (WALK.replace('"x"', '"i"') + NOISE, "line 79, column 'i': the value is infinite"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_mistakes_are_named(tmp_path, model, message):
    odd = T == 77
    assert message in error(tmp_path, model, x=X, h=1.0 - odd, v=0.04 - odd, i=np.where(odd, np.inf, X))
