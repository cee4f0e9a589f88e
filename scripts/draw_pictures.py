"""Draw the pictures of the README and the manual into docs/pictures.

    python scripts/draw_pictures.py [NAME ...]

A tutorial's picture is the figure that its own examples make.
"""

import contextlib
import io
import re
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import matplotlib
import numpy as np
from click.testing import CliRunner
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image
from scipy import stats

import kdd_fast as kdd
from kdd_fast._cli import main as command_line
from kdd_fast._output.panels import BLUE, GREEN, GREY, ORANGE

DOCS = Path(__file__).resolve().parents[1] / "docs"
WIDTH = 880  # pixels
COLOURS = 64  # a palette keeps each file near 20 kB
STYLE = {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False, "axes.titlesize": "medium"}
TRUTH = {"color": "black", "linewidth": 1.1, "linestyle": ":", "label": "true density", "zorder": 3}
WALK = kdd.random_walk()


def panels(count: int, height: float = 2.9, **options: bool) -> tuple[Figure, list[Axes]]:
    figure, axes = pyplot.subplots(1, count, figsize=(8.8, height), layout="constrained", squeeze=False, **options)
    return figure, list(axes[0])


def overview() -> Figure:
    truth, noise = kdd.MixtureDensity([0.7, 0.3], [0.6, -1.4], [0.35**2, 0.7**2]), kdd.Gaussian(0.45**2)
    z = kdd.simulate(WALK, truth, noise, 100_000, rng=0).z[:, 0]
    est, x = kdd.identify(WALK, z, noise), np.linspace(-4.2, 3.2, 500)
    figure, (ax,) = panels(1, 3.3)
    ax.hist(np.diff(z), np.linspace(x[0], x[-1], 75), density=True, color=GREY, label="residues: w plus sensor noise")
    ax.plot(x, truth.pdf(x), **TRUTH | {"label": "true density of w"})
    ax.plot(x, est.density.pdf(x), color=BLUE, linewidth=2.2, alpha=0.8, label="kdd_fast")
    ax.plot(x, stats.norm.pdf(x, est.mean[0], est.cov[0, 0] ** 0.5), "--", color=ORANGE, label="best Gaussian")
    ax.set(xlabel="process noise w", ylabel="density", xlim=(x[0], x[-1]))
    ax.legend(loc="upper left")
    return figure


def methods() -> Figure:
    truth, noise = stats.expon(), kdd.Gaussian(0.3**2)
    z, x = kdd.simulate(WALK, truth, noise, 100_000, rng=0).z, np.linspace(-1.2, 3.5, 800)
    figure, axes = panels(4, 2.5, sharey=True)
    for ax, method in zip(axes, ("paper", "kdd", "mixture", "auto"), strict=True):
        ax.plot(x, truth.pdf(x), **TRUTH)
        ax.plot(x, kdd.identify(WALK, z, noise, method=method).density.pdf(x), color=BLUE, label="estimate")
        ax.set(title=f'method="{method}"', xlabel="w")
    axes[0].set_ylabel("density")
    axes[0].legend(loc="upper right", fontsize="small", handlelength=1.2)
    return figure


def spikes() -> Figure:
    w, v = kdd.MixtureDensity([1.0], [0.0], [0.7**2]), kdd.MixtureDensity([0.95, 0.05], [0, 0], [0.5**2, 3.0**2])
    z = kdd.simulate(WALK, w, v, 5000, rng=0).z
    blamed, learned = kdd.identify(WALK, z, kdd.Gaussian(v.cov())), kdd.learn(WALK, z)
    figure, (process, sensor) = panels(2)
    x = np.linspace(-3, 3, 600)
    process.plot(x, w.pdf(x), **TRUTH)
    process.plot(x, blamed.density.pdf(x), color=ORANGE, label="identify, told that\nv is Gaussian")
    process.plot(x, learned.density.pdf(x), color=BLUE, label="learn")
    process.set(xlabel="process noise w", ylabel="density", ylim=(0, 1.2))
    process.legend(loc="upper left", fontsize="small")
    x = np.linspace(-10, 10, 600)
    sensor.plot(x, v.pdf(x), **TRUTH)
    sensor.plot(x, stats.norm.pdf(x, 0, v.cov().item() ** 0.5), color=ORANGE)
    sensor.plot(x, learned.noise_density.pdf(x), color=BLUE)
    sensor.set(xlabel="sensor noise v", yscale="log", ylim=(1e-4, 1.5))
    return figure


def wrong_sensor() -> Figure:
    truth, x = stats.gamma(3), np.linspace(-2.5, 9, 400)
    z = kdd.simulate(WALK, truth, kdd.Gaussian(0.5), 50_000, rng=0).z
    figure, (ax,) = panels(1, 2.6)
    ax.plot(x, truth.pdf(x), **TRUTH)
    for variance, colour, label in ((0.5, BLUE, "true R = 0.5"), (0.2, ORANGE, "R stated as 0.2")):
        est = kdd.identify(WALK, z, kdd.Gaussian(variance))
        verdict = "passes" if est.diagnostics["sensor"].passed else "fails"
        ax.plot(x, est.density.pdf(x), color=colour, label=f"{label}: the sensor check {verdict}")
    ax.set(xlabel="w", ylabel="density")
    ax.legend()
    return figure


def limits() -> Figure:
    truth, noise = stats.gamma(3), kdd.Gaussian(0.5)
    est = kdd.identify(WALK, kdd.simulate(WALK, truth, noise, 5000, rng=0).z, noise)
    figure, (body, tail) = panels(2)
    x = np.linspace(-1, 9, 300)
    band = est.intervals(0.95).pdf(x)
    body.fill_between(x, band.lower, band.upper, color=BLUE, alpha=0.35, linewidth=0, label="95 % intervals")
    body.plot(x, truth.pdf(x), **TRUTH)
    body.set(title="intervals: how far the estimate would move", xlabel="w", ylabel="density")
    x = np.linspace(0, 16, 81)
    band = est.bounds(0.95).sf(x)
    tail.fill_between(x, band.lower, band.upper, color=GREEN, alpha=0.3, linewidth=0, label="95 % bounds")
    tail.plot(x, truth.sf(x), **TRUTH | {"label": "truth"})
    tail.set(title="bounds: what any shape must obey", xlabel="x", ylabel="P(w > x)", yscale="log", ylim=(1e-5, 1.5))
    body.legend()
    tail.legend()
    return figure


def figure_of(page: str) -> Callable[[], Figure]:
    """Return a function that runs a page's examples until they have made `figure`."""

    def draw() -> Figure:
        namespace: dict = {}
        text = (DOCS / page).read_text("utf-8")
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), contextlib.redirect_stdout(None):
            for language, block in re.findall(r"```(python|console)\n(.*?)```", text, re.DOTALL):
                if language == "python":
                    exec(block, namespace)
                for command in re.findall(r"^\$ kdd-fast (.*)", block, re.MULTILINE):
                    CliRunner().invoke(command_line, command, catch_exceptions=False)
                if "figure" in namespace:
                    break
        return namespace["figure"]

    return draw


PICTURES = {
    "overview": overview,
    "oven": figure_of("tutorial.md"),
    "manoeuvres": figure_of("tracking.md"),
    "ferries": figure_of("file-to-tracker.md"),
    "learning": figure_of("learning.md"),
    "spikes": spikes,
    "methods": methods,
    "wrong-sensor": wrong_sensor,
    "limits": limits,
}


def write(figure: Figure, path: Path) -> None:
    full = io.BytesIO()
    figure.savefig(full, dpi=WIDTH / figure.get_figwidth())
    Image.open(full).convert("RGB").quantize(COLOURS, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def main(names: list[str]) -> None:
    if unknown := set(names) - set(PICTURES):
        sys.exit(f"There is no picture {unknown.pop()!r}. Choose from: {', '.join(PICTURES)}.")
    matplotlib.use("agg")
    warnings.simplefilter("ignore", kdd.KddWarning)
    (DOCS / "pictures").mkdir(exist_ok=True)
    for name in names or PICTURES:
        path = DOCS / "pictures" / f"{name}.png"
        with matplotlib.rc_context(STYLE):
            write(PICTURES[name](), path)
        print(f"{path.name}: {path.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main(sys.argv[1:])
