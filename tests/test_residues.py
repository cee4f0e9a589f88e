"""The residue and tally kernels against plain NumPy."""

import naive
import numba
import numpy as np
import pytest
from cases import random_covs, summary_of

import kdd_fast as kdd
from kdd_fast._core import labels as labelling
from kdd_fast._core import tally
from kdd_fast._core.definite import first_indefinite
from kdd_fast._core.jit import frozen
from kdd_fast._core.rows import USED
from kdd_fast._core.sums import dot_of, four_dots, total_of
from kdd_fast._residues.log import Log

# n_x, n_z, n_u, n_w (0: no gain), the matrices that vary
MODELS = [
    (1, 1, 0, 0, ""),
    (1, 1, 1, 0, "FG"),
    (1, 1, 1, 1, "R"),
    (1, 1, 2, 1, "FGHRg"),
    (1, 3, 0, 0, "R"),
    (2, 2, 2, 0, ""),
    (2, 2, 1, 0, "FHR"),
    (2, 3, 1, 0, ""),
    (2, 4, 0, 1, "F"),
    (3, 3, 0, 2, "R"),
    (3, 3, 0, 3, "g"),
    (3, 5, 2, 2, "FGHRg"),
]


def make(n_x, n_z, n_u, n_w, varying, gaps, steps=2600):
    rng = np.random.default_rng(n_x + 10 * n_z)

    def matrix(name, rows, columns):
        return np.eye(rows, columns) + 0.2 * rng.normal(size=(steps,) * (name in varying) + (rows, columns))

    given = {"F": 0.5 * matrix("F", n_x, n_x), "H": matrix("H", n_z, n_x), "mean": rng.normal(size=n_z)}
    given["R"] = random_covs(rng, *(steps,) * ("R" in varying), n_z) + 0.1 * np.eye(n_z)
    if "R" in varying:  # some readings have little weight, and some are drowned
        given["R"] *= rng.choice([1, 300, 1e6], (steps, 1, 1), p=[0.96, 0.03, 0.01])
    given["z"] = 3 * rng.normal(size=(steps, n_z))
    if n_u:
        given |= {"G": matrix("G", n_x, n_u), "u": rng.normal(size=(steps - 1, n_u))}
    if n_w:
        given["gain"] = matrix("g", n_x, n_w)
    if gaps:
        given["z"][600:900][rng.random((300, n_z)) < 0.2] = np.nan
        given["z"][[0, 1023, 1024]] = np.nan
        if n_u:
            given["u"][[5, 2000]] = np.nan
    model = kdd.LinearModel(given["F"], given["H"], given.get("G"), given.get("gain"))
    return given, (model, given["z"], kdd.Gaussian(given["R"], given["mean"]), given.get("u"))


@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("form", MODELS)
def test_residues_taps_and_noise_match_numpy(form, gaps, weighted):
    given, arguments = make(*form, gaps, steps=2100)
    numbers, values, taps, covs = naive.residues(**given, weighted=weighted)
    log = Log.of_model(*arguments, None, weighted)
    found = log.residues(log.recipe(np.eye(log.ndim), np.zeros(log.ndim)), np.arange(log.n_residues))
    np.testing.assert_array_equal(np.flatnonzero(found.status == USED), numbers)
    for ours, theirs in ((found.values, values), (found.taps, taps), (found.covs, covs)):
        np.testing.assert_allclose(ours[numbers], theirs, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("method", ["kdd", "paper"])
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("form", MODELS)
def test_counts_and_sums_match_numpy(form, gaps, method):
    given, arguments = make(*form, gaps)
    numbers, values, taps, covs = naive.residues(**given, weighted=method == "kdd")
    d = values.shape[1]
    grid = kdd.Grid([-9.0] * d, [12.0] * d, 12)
    summary = summary_of(*arguments, grid=grid, method=method)
    cells = (values + 9) / 1.75
    centred = cells - summary.frame.centre
    weights = np.minimum(summary.frame.quiet * 1.75**2 / covs.diagonal(0, 1, 2), 1).min(axis=1)
    binned = (weights >= tally.DROWNED) & ((numbers % 2 == 1) | (method != "paper"))
    weights[(np.abs(weights[:, None] * centred) > summary.frame.reach).any(axis=1)] = 0
    counts = np.histogramdd(cells[binned], [np.arange(13)] * d)[0].ravel()
    np.testing.assert_array_equal(sum(s.counts.sum(axis=0) for s in summary.strata.values()), counts)
    assert summary.overflow.counts.sum() == binned.sum() - counts.sum()
    assert summary.statuses[USED] == len(numbers)
    assert summary.statuses.sum() == len(given["z"]) - 1

    levels = np.array([tally.level_of(np.trace(cov) / 1.75**2, int(d > 1)) for cov in covs])
    for level, stratum in summary.strata.items():
        assert stratum.steps == (binned & (levels == level)).sum()
        np.testing.assert_allclose(stratum.cov_sum, covs[binned & (levels == level)].sum(axis=0) / 1.75**2, rtol=1e-4)

    rows = np.zeros((len(given["z"]) - 1, d + 1))
    rows[numbers] = weights[:, None] * np.column_stack([centred, np.ones(len(cells))])
    for lag, found in enumerate(summary.moments.products.sum(axis=0)):
        np.testing.assert_allclose(found, rows[lag:].T @ rows[: len(rows) - lag], rtol=1e-4, atol=1e-2)
    pairs = np.flatnonzero(np.diff(numbers) == 1)
    expected = (
        np.array([np.diag(taps[i + 1, 0] @ naive.at(given["R"], numbers[i + 1]) @ taps[i, 1].T) for i in pairs])
        / 1.75**2
    )
    both = (weights[pairs] * weights[pairs + 1])[:, None]
    found = summary.moments.waves.sum(axis=0)
    variances = (covs[pairs] + covs[pairs + 1]).diagonal(0, 1, 2) / 1.75**2
    for side, sign in enumerate((-1, 1)):
        for level, t in enumerate(np.outer([1, 4], summary.frame.marks[tally.FREQUENCY])):
            total, gap = t * (centred[pairs] + centred[pairs + 1]), t * (centred[pairs] - centred[pairs + 1])
            gaussian = [np.exp(-0.5 * t**2 * (variances + shared)) for shared in (2 * expected, -2 * expected)]
            terms = np.array([np.cos(total), np.sin(total), np.cos(gap), *gaussian]) * both * (sign * expected > 0)
            np.testing.assert_allclose(found[:, side, level], terms.sum(axis=1).T, rtol=1e-3, atol=0.02)
    noise = np.tensordot(weights**2, covs, 1) / 1.75**2
    np.testing.assert_allclose(summary.moments.noise.sum(axis=0), noise, rtol=1e-4, atol=1e-2)
    expected *= both
    observed = (rows[numbers[pairs]] * rows[numbers[pairs + 1]])[:, :d]
    axes = [
        (rows[:, :d] ** 4).sum(axis=0),
        expected.sum(axis=0),
        (expected**2).sum(axis=0),
        (expected * observed).sum(axis=0),
    ]
    np.testing.assert_allclose(summary.moments.axes.sum(axis=0), axes, rtol=1e-4, atol=1e-2)


def test_residue_is_the_process_noise_plus_the_tapped_sensor_noise():
    _, (model, _, noise, u) = make(3, 5, 2, 2, "FGHRg", False, steps=500)
    run = kdd.simulate(model, kdd.Gaussian(np.eye(2)), noise, 500, u=u, x0=[5, -3, 1], rng=0)
    log = Log.of_model(model, run.z, noise, u, None, True)
    found = log.residues(log.recipe(np.eye(2), np.zeros(2)), np.arange(499))
    v = run.v - noise.mean
    tapped = np.einsum("kjas,jks->ka", found.taps, [v[:-1], v[1:]])
    np.testing.assert_allclose(found.values, run.w + tapped, atol=1e-11)


def test_every_fold_is_filled_with_blocks_of_consecutive_steps():
    for steps in (100, 1000, 50_000, 10**6):
        folds = labelling.folds_of(np.arange(steps), False, 16)
        sizes = np.bincount(folds, minlength=16)
        assert sizes.min() >= 0.5 * sizes.max()
        assert np.count_nonzero(np.diff(folds)) <= steps / 4


def test_sample_of_steps_is_even_nested_and_independent_of_chunking():
    labels = np.zeros(4096, np.uint8)
    steps, ranks = labelling.sample_of(labels, 0, 0, 3, 8)
    np.testing.assert_array_equal(steps // 8, np.arange(512))
    np.testing.assert_array_equal(steps[ranks >= 5], labelling.sample_of(labels, 0, 0, 5, 512)[0])
    np.testing.assert_array_equal(steps[steps >= 1001], 1001 + labelling.sample_of(labels[1001:], 1001, 0, 3, 512)[0])
    assert np.bincount(steps % 8).min() > 40


@pytest.mark.parametrize("shuffle", [False, True])
def test_folds_are_the_kernels(shuffle):
    numbers = np.concatenate([np.arange(3000), np.random.default_rng(0).integers(2**20, size=3000)])
    compiled = numba.njit(lambda number, shuffle: labelling.fold_of(number, labelling.block_shift(number), shuffle, 16))
    np.testing.assert_array_equal(labelling.folds_of(numbers, shuffle, 16), [compiled(n, shuffle) for n in numbers])


@pytest.mark.parametrize("n", [1, 2, 3, 6])
def test_definiteness_agrees_with_eigenvalues(n):
    rng = np.random.default_rng(n)
    scale = 10.0 ** rng.uniform(-9, 9, n)
    for cov in random_covs(rng, 200, n) - rng.uniform(0, 0.4, (200, 1, 1)) * np.eye(n):
        assert (first_indefinite(frozen([cov * np.outer(scale, scale)])) == 0) == (np.linalg.eigvalsh(cov)[0] < 0)
    assert first_indefinite(frozen([np.outer(scale, scale), np.zeros((n, n))])) == -1


def test_vectorised_sums(rng):
    a = rng.normal(size=(5, 100))
    compiled = numba.njit(
        lambda a, n: total_of((a[0],), n) + dot_of((a[0], a[0]), n) + four_dots((a[0], a[1], a[2], a[3], a[4]), n)
    )
    for n in (0, 1, 16, 37, 100):
        np.testing.assert_allclose(compiled(a, n), [a[0, :n].sum(), *a[:, :n] @ a[0, :n]], atol=1e-12)
