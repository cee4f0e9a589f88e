"""The table of methods, and what each can be asked to do."""

from collections.abc import Callable
from dataclasses import dataclass

from .._base.checks import one_of
from .._messages import InputError, Option, Part
from .._residues.window import Window
from .._summary.binned import Binned
from .._summary.frame import MAX_GRID_DIMENSIONS
from .._summary.mdm import Mdm
from .fit import Fit, Options
from .fourier import kdd, paper
from .likelihood import methods as likelihood
from .likelihood import mixture_residues
from .likelihood.mixture_residues import MAX_DIMENSIONS, Sample

OnGrid = Callable[[Binned, Mdm, Options], Fit]
_OPTIONS = ("bandwidth", "eps", "criterion", "kernel", "support")


@dataclass(frozen=True)
class Method:
    """An estimator. It has a function for each form of the data that it can fit, and None for the others."""

    on_grid: OnGrid
    options: tuple[str, ...] = ()  # those of `Options` that it takes
    on_sums: OnGrid | None = None  # where each residue holds several values of w
    on_sample: Callable[[Sample], Fit] | None = None  # where there are too many dimensions for a grid


METHODS = {
    "auto": Method(likelihood.auto, ("support",), likelihood.auto_on_sums, likelihood.auto_on_sample),
    "kdd": Method(kdd.fit, ("bandwidth", "eps", "criterion", "support")),
    "paper": Method(paper.fit, ("bandwidth", "eps", "criterion", "kernel", "support")),
    "smooth": Method(likelihood.smooth, ("support",)),
    "mixture": Method(likelihood.mixture, (), likelihood.mixture_on_sums, mixture_residues.fit),
}


def fit_density(method: str, data: Binned | Sample, mdm: Mdm, options: Options) -> Fit:
    """Run a method that has passed `check_method`."""
    chosen = METHODS[method]
    if isinstance(data, Sample):
        assert chosen.on_sample is not None
        return chosen.on_sample(data)
    if data.loadings.count == 1:
        return chosen.on_grid(data, mdm, options)
    assert chosen.on_sums is not None
    return chosen.on_sums(data, mdm, options)


def _either(suits: Callable[[Method], object]) -> list[Part]:
    """Return the words "method=a or method=b" for the methods that suit."""
    words: list[Part] = []
    for name, method in METHODS.items():
        if suits(method):
            words += [" or ", Option("method", name)]
    return words[1:]


def _check_option(name: str, method: str) -> None:
    if name not in METHODS[method].options:
        remedy = ["Leave it out, or use ", *_either(lambda other: name in other.options), "."]
        raise InputError(Option(name), " does not apply to ", Option("method", method), ".", remedy=remedy)


def check_method(method: str, options: Options, d: int, form: Window) -> None:
    """Raise if the method cannot do what is asked, before any work is spent."""
    one_of("method", method, METHODS)
    for name in _OPTIONS:
        if getattr(options, name) is not None:
            _check_option(name, method)
    chosen, bounded = METHODS[method], options.support is not None
    if form.loadings.count > 1 and (chosen.on_sums is None or bounded):
        raise InputError(
            f"With fewer sensors than states, each residue holds {form.loadings.count} values of w, and only a "
            "Gaussian mixture can be fitted to that.",
            remedy=["Use ", *_either(lambda other: other.on_sums), ", without ", Option("support"), "."],
        )
    most = MAX_GRID_DIMENSIONS if chosen.on_sample is None or bounded else MAX_DIMENSIONS
    if d > most:
        asked: list[Part] = [" with ", Option("support")] if bounded else []
        raise InputError(
            Option("method", method),
            *asked,
            f" estimates up to {most} dimensions, and this noise has {d}.",
            remedy=["Pick a marginal with ", Option("components"), "."],
        )
