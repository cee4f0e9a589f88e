"""Reproduce the table and the four figures of "Uncovering Process Noise in LTV Systems via Kernel Deconvolution".

Run `python scripts/reproduce_paper.py FOLDER`; it needs matplotlib. The figures show the first seed. An error is
the integral of |p - p_hat|.
"""

import argparse
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import multivariate_normal

import kdd_fast as kdd
from kdd_fast._model.examples import Example, planar, scalar

PUBLISHED = {
    "MoM, Rayleigh": 0.0005,
    "MoM, GS(1)": 0.1949,
    "MoM, GS(2)": 0.1193,
    "MoM, GS(3)": 0.0837,
    "MoM, GS(4)": 0.0886,
    "MoM, GS(5)": 0.1398,
    "KDD": 0.0570,
    "2-D KDD, script's R": 0.198,
    "2-D KDD, text's R": 0.198,
}
NOTES = """
The published figures are single runs. That of the scalar KDD comes from a script with 4e6 steps, an eps set by
hand, and the estimate cut off on the left; here eps is tuned by the paper's criterion and nothing is cut. That of
the 2-D KDD comes from a script whose R is half of the R in the paper's text. The rows "auto" are this library's
default method, which the paper does not have."""


def identify(example: Example, method: str) -> kdd.Estimate:
    return kdd.identify(example.model, example.z, example.noise, example.u, method=method)


def scalar_densities(estimate: kdd.Estimate) -> dict[str, Any]:
    sums = {f"MoM, GS({terms})": estimate.method_of_moments(terms) for terms in range(1, 6)}
    return {"MoM, Rayleigh": estimate.method_of_moments("rayleigh", loc=0), **sums, "KDD": estimate.density}


def scalar_figure(example: Example, densities: dict[str, Any]) -> Figure:
    figure, w = Figure((16, 4.6), layout="constrained"), np.linspace(-3, 9, 600)
    axes = figure.subplots(2, len(densities), sharex=True, sharey="row")
    for (top, bottom), (name, density) in zip(axes.T, densities.items(), strict=True):
        top.plot(w, example.pdf(w), "k", label="true")
        top.plot(w, density.pdf(w), "C0--", label="estimate")
        bottom.plot(w, np.abs(example.pdf(w) - density.pdf(w)), "C3")
        top.set_title(f"{name}: {example.error(density):.4f}")
        bottom.set_xlabel("w")
    axes[0, 0].set_ylabel("density")
    axes[1, 0].set_ylabel("absolute error")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def criterion_figure(tuning: kdd.Tuning) -> Figure:
    figure = Figure((7, 4), layout="constrained")
    ax = figure.add_subplot(xlabel=r"$\varepsilon$", ylabel=r"covariance distance $d(B, \varepsilon)$")
    ax.loglog(tuning.values, tuning.scores, ".-")
    ax.axvline(tuning.chosen, color="C1", linestyle="--", label=f"chosen: {tuning.chosen:.2g}")
    ax.legend()
    return figure


def planar_figures(example: Example, density: kdd.Density) -> tuple[Figure, Figure]:
    edges = np.linspace(-10, 10, 101)
    centres = (edges[1:] + edges[:-1]) / 2
    points = np.stack(np.meshgrid(centres, centres), axis=-1)

    def maps(panels: dict[str, Any], top: float | None = None) -> Figure:
        figure = Figure((4.2 * len(panels), 3.7), layout="constrained")
        for ax, (title, values) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
            figure.colorbar(ax.pcolormesh(edges, edges, values, vmin=0, vmax=top), shrink=0.8)
            ax.set(title=title, xlabel="component 1", ylabel="component 2", aspect="equal")
        return figure

    # With F = G = H = I:  r[k] = z[k] - z[k-1] - u[k-1] = w[k-1] + nu[k],  nu[k] = v[k] - v[k-1]
    assert example.u is not None
    residues, sensor, true = np.diff(example.z, axis=0) - example.u[:-1], example.noise, example.pdf(points)
    involved = {
        "process noise w": true,
        "measurement noise v": multivariate_normal(sensor.mean, sensor.cov).pdf(points),
        r"summed measurement noise $\nu$": multivariate_normal(cov=2 * sensor.cov).pdf(points),
        "residues r": np.histogram2d(*residues.T, edges, density=True)[0].T,
    }
    found = density.pdf(points)
    compared = {"true": true, "estimate": found, f"absolute error: {example.error(density):.3f}": np.abs(true - found)}
    return maps(involved), maps(compared, max(true.max(), found.max()))


def run(steps: int, seed: int, folder: Path | None) -> dict[str, tuple[float, list[str]]]:
    """Return each row's error and failed checks for one seed, and draw the figures if given a folder."""

    def row(example: Example, estimate: kdd.Estimate) -> tuple[float, list[str]]:
        return example.error(estimate.density), [
            name for name, check in estimate.diagnostics.items() if not check.passed
        ]

    line = scalar(steps, seed)
    estimate = identify(line, "paper")
    densities = scalar_densities(estimate)
    rows: dict[str, tuple[float, list[str]]] = {name: (line.error(density), []) for name, density in densities.items()}
    rows |= {"KDD": row(line, estimate), "auto": row(line, identify(line, "auto"))}
    planes = {"script's R": planar(steps, seed), "text's R": planar(steps, seed, text=True)}
    found = {name: identify(plane, "paper") for name, plane in planes.items()}
    for name, plane in planes.items():
        rows |= {f"2-D KDD, {name}": row(plane, found[name]), f"2-D auto, {name}": row(plane, identify(plane, "auto"))}
    if folder:
        assert estimate.tuning is not None
        involved, compared = planar_figures(planes["script's R"], found["script's R"].density)
        scalar_figure(line, densities).savefig(folder / "1_scalar_estimates.png")
        criterion_figure(estimate.tuning).savefig(folder / "2_criterion.png")
        involved.savefig(folder / "3_planar_densities.png")
        compared.savefig(folder / "4_planar_estimate.png")
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("folder", type=Path, help="where to put the figures")
    parser.add_argument("--steps", type=int, default=10**6, help="length of each log")
    parser.add_argument("--seeds", type=int, default=10, help="logs of each example")
    options = parser.parse_args()
    if options.seeds < 1 or options.steps < 1000:
        parser.error("--seeds must be at least 1, and --steps at least 1000")
    try:
        options.folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder {options.folder}: {error.strerror}")
    warnings.simplefilter("ignore", kdd.KddWarning)  # the table counts them
    runs = [run(options.steps, seed, None if seed else options.folder) for seed in range(options.seeds)]
    print(f"Integral error at {options.steps:,} steps; ours over {options.seeds} seed(s)\n")
    print(f"{'':22}{'published':>10}{'median':>9}{'least':>9}{'most':>9}  failed checks")
    for name in runs[0]:
        ours = "".join(f"{value:9.4f}" for value in np.quantile([rows[name][0] for rows in runs], [0.5, 0, 1]))
        published = f"{PUBLISHED[name]:.4f}" if name in PUBLISHED else "-"
        failed = Counter(check for rows in runs for check in rows[name][1])
        print(f"{name:22}{published:>10}{ours}", *(f" {check} in {count} run(s)" for check, count in failed.items()))
    print(f"{NOTES}\n\nThe figures are in {options.folder}.")


if __name__ == "__main__":
    main()
