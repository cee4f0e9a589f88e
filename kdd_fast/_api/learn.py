"""Learning both noises of a model from a log."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import one_of, whole_number
from .._core import threads as thread_pool
from .._filter.candidate import Side
from .._filter.fit import Task, fit_noises
from .._filter.free import MOST_STICKY
from .._filter.guide import Guide
from .._filter.likelihood import Likelihood
from .._filter.moves import Limits
from .._filter.stated import Stated
from .._filter.unknowns import ModelOrFunction, Unknowns
from .._messages import InputError, Option, announce
from .._model.noise.resolve import Noise
from .._result.learned import Statement
from .estimate import Estimate
from .filter_result import FilterResult
from .residue_finish import residue_density
from .states import checked_bound

_SIDES: dict[str, Side] = {"w": "process", "v": "sensor"}
_MOST_TERMS = 8
_FINISHED = "The density of w is from the residues, which show its shape better. The filter uses the mixture."
_BETA = "The density of w is a beta law, which fits as well with fewer parameters. The filter uses the mixture."

Progress = Callable[[str, float | None], None]


def _terms(name: str, value: int | None) -> int | None:
    if value is not None and whole_number(name, value) > _MOST_TERMS:
        raise InputError(Option(name), f" must be from 1 to {_MOST_TERMS}, not {value}.")
    return value


def _limits(terms: int | None, noise_terms: int | None, persistence: Any, colour: Any) -> Limits:
    if isinstance(persistence, bool | np.bool_):
        persistence = bool(persistence)
    elif isinstance(persistence, Real) and 0 <= float(persistence) <= MOST_STICKY:
        persistence = float(persistence) or False
    elif persistence is not None:
        raise InputError(
            Option("persistence"), f" must be None, True, False or a chance from 0 to below 1, not {persistence!r}."
        )
    if persistence and terms == 1:
        raise InputError(Option("persistence"), " needs two terms or more, and ", Option("terms", 1), " allows one.")
    rho = None
    if isinstance(colour, tuple | list) and len(colour) == 2:
        colour, rho = colour
        if not (isinstance(rho, Real) and 0 < abs(float(rho)) < 1):
            raise InputError(Option("colour"), f" needs a correlation between -1 and 1 other than 0, not {rho!r}.")
    if rho is not None or not (colour is None or isinstance(colour, bool)):
        colour = _SIDES[one_of("colour, unless it is None, True or False,", colour, _SIDES)]
    return Limits(_terms("terms", terms), _terms("noise_terms", noise_terms), persistence, colour, rho)


def _require_free(limits: Limits, w_fixed: bool, v_fixed: bool) -> None:
    of_w = {"terms": limits.terms, "persistence": limits.persistence}
    of_v = {"noise_terms": limits.noise_terms, "colour": limits.colour == "sensor"}
    for fixed, option, asked in ((w_fixed, "process_noise", of_w), (v_fixed, "fixed_noise", of_v)):
        for name, value in asked.items():
            if fixed and value:
                raise InputError(Option(name), " would change a noise that ", Option(option), " fixes.")


def learn(
    model: ModelOrFunction,
    z: ArrayLike,
    noise: Noise | None = None,
    u: ArrayLike | None = None,
    *,
    runs: ArrayLike | None = None,
    start: Mapping[str, float] | None = None,
    process_noise: Noise | None = None,
    fixed_noise: bool = False,
    terms: int | None = None,
    noise_terms: int | None = None,
    persistence: bool | float | None = None,
    colour: bool | str | tuple[str, float] | None = None,
    hypotheses: int | None = None,
    progress: Progress | None = None,
    threads: int | None = None,
) -> Estimate:
    """Learn the densities of both noises, and what else the log supports, by the likelihood of a Gaussian-sum filter.

    Starting from white Gaussian noise, it adds mixture terms, terms that last and colour, each only where the data
    support it. The log is held in memory. Ctrl-C stops a long fit.

    Parameters
    ----------
    model : LinearModel, or a function that returns one
        A function takes the unknown parameters that `start` names, as keywords.
    z : array_like, (T, n_z) or (T,)
        The measurements. NaN marks a missing value; the rest of its row is used.
    noise : noise, optional
        The stated sensor noise, as a guide: its mean, each row's relative size and the correlations are kept, and the
        scale and shape are learned.
    u : array_like, (T, n_u) or (T,), optional
        The inputs.
    runs : array_like, (T,), optional
        A label for each row. The rows of a run are consecutive; runs share the noises and nothing else.
    start : dict of str to float, optional
        A first guess at each unknown parameter.
    process_noise : noise or Density, optional
        The process noise, if it is known.
    fixed_noise : bool
        Take `noise` as exactly right.
    terms, noise_terms : int, optional
        The number of Gaussians in each source of w, and of v. 1 keeps a noise Gaussian.
    persistence : bool or float, optional
        Whether terms last. True makes those of w last, and a number also fixes the chance that one stays on
        without being drawn afresh. Those of v may last only if this is left to the data.
    colour : bool, {"w", "v"} or tuple, optional
        Whether there is a Gauss-Markov state, and in which noise. `("w", 0.8)` fixes its correlation too.
    hypotheses : int, optional
        The most Gaussians that the filter keeps. By default it depends on how long w takes to show.
    progress : callable, optional
        Called as `progress(task, None)` at every pass over the log, with a few words on the task.
    threads : int, optional
        The most threads to use. The result does not depend on it.

    Returns
    -------
    Estimate
        With `density` for the white noise that drives the model, `noise_density`, `score` and `learned`.

    Examples
    --------
    >>> import kdd_fast as kdd
    >>> spiky = kdd.GaussianMixture([0.95, 0.05], [0, 0], [0.25, 25])
    >>> z = kdd.simulate(kdd.random_walk(), kdd.Gaussian(1.0), spiky, 1500, rng=1).z
    >>> est = kdd.learn(kdd.random_walk(), z)
    >>> len(est.density.weights), len(est.noise_density.weights), est.score.kalman_is_enough
    (1, 2, False)
    """
    unknowns, limits = Unknowns.of(model, start), _limits(terms, noise_terms, persistence, colour)
    first = unknowns.model(unknowns.start)
    if fixed_noise and noise is None:
        raise InputError(Option("fixed_noise"), " needs the sensor noise, as ", Option("noise"), ".")
    _require_free(limits, process_noise is not None, bool(fixed_noise))
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function of a task and a share, not {progress!r}.")
    guide = Guide.of(noise, first.n_z, bool(fixed_noise))
    process = None if process_noise is None else Stated.of(process_noise, first.n_w, "process_noise")
    if process and len(process.covs) > 1:
        raise InputError(
            Option("process_noise"), " must be the same at every step.", remedy="Put what varies in the gain."
        )
    statement: Statement = "guide" if noise is not None else "none"
    statement = "fixed" if fixed_noise else statement
    tasks, log = ["Reading the log"], guide.log(first, z, u, runs)

    def tick() -> None:
        if progress:
            progress(tasks[-1], None)

    def log_for(values: Any) -> Any:
        return log if np.array_equal(values, unknowns.start) else guide.log(unknowns.model(values), z, u, runs)

    likelihood = Likelihood(log_for, unknowns.start, hypotheses=checked_bound(hypotheses), tick=tick)
    fixed = [stated.sources if stated else None for stated in (process, guide.fixed)]
    with thread_pool.limit(threads):
        fit = fit_noises(Task(likelihood, fixed, limits, statement == "guide", tasks.append))
        tasks.append("Scoring held-out readings")
        found = FilterResult.of(fit, unknowns.names, statement == "guide")
        fields = found.fields(tuple(range(first.n_w))) | found.learned_fields(
            guide, statement, unknowns.names, process is not None
        )
        if process is None and terms is None and (better := residue_density(fit)):
            fields |= better
            fields["learned"].description.append(_FINISHED)
        elif fit.has_beta:
            fields["learned"].description.append(_BETA)
    fields["warnings"] += [doubt for stated in (process, guide.fixed) if stated for doubt in stated.doubts]
    result = Estimate(method="learn", **fields)
    announce(result.warnings)
    return result
