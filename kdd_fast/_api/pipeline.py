"""From a log to a summary, and from a summary to an estimate."""

from copy import copy
from dataclasses import dataclass, replace

from numpy.typing import ArrayLike

from .._base.grid import Grid
from .._core.relay import fall_in
from .._core.rows import MISSING, NO_INPUT, UNDETERMINED, USED
from .._estimators.fit import Fit, Options
from .._estimators.likelihood.mixture_residues import Sample
from .._estimators.methods import check_method, fit_density
from .._messages import InputError, Message, Option
from .._model.arrays import Arrays
from .._model.noise.law import Law
from .._residues.constant import VaryingModelError
from .._residues.loadings import SeveralValues
from .._residues.log import Log
from .._summary.binned import Binned
from .._summary.frame import MAX_GRID_DIMENSIONS, Frame, choose_frame
from .._summary.glitches import Glitches, find_glitches, without_glitches
from .._summary.grain import without_grain
from .._summary.mdm import Mdm
from .._summary.pilot import MIN_RESIDUES, sufficient_window
from .._summary.scan import scan
from .._summary.shortest import shortest_statistics
from .._summary.summary import MAX_MEMORY, Summary
from .._trust.diagnostics import diagnose
from .._trust.fitted_data import FittedData
from .estimate import Estimate
from .filter_route import identify_varying, refined

GridChoice = Grid | int | tuple[int, ...] | None

_PICK_MARGINAL = Message("Pick a marginal with ", Option("components"), ".")
_NO_VARIANCE = Message(
    "The sensor noise has no finite variance, so the MDM mean and covariance are NaN and the checks that rest on them "
    "were not run.",
    remedy="Use the density's own moments.",
)
_CAUSES = {"missing_measurement": MISSING, "too_few_sensors": UNDETERMINED, "missing_input": NO_INPUT}


@dataclass(frozen=True)
class Plan:
    """The user's choices for one identification."""

    method: str
    options: Options
    grid: GridChoice = None
    window: int | None = None
    max_memory: int = MAX_MEMORY

    def __post_init__(self) -> None:
        if self.grid is not None:  # an accumulator keeps its plan, and the caller may change a list
            vars(self).update(grid=copy(self.grid))

    @property
    def weighted(self) -> bool:
        return self.method != "paper"

    def start(self, log: Log, long: bool = False) -> tuple[Log, Summary]:
        """Return the log with its window settled, and an empty summary that suits it."""
        settled = sufficient_window(log) if self.window is None else log.with_window(self.window)
        frame = choose_frame(settled, self.grid, shear=self.options.support is None, long=long)
        if settled.window > log.window:
            frame = replace(frame, shortest=shortest_statistics(log))
        return settled, self.empty(settled, frame)

    def empty(self, log: Log, frame: Frame) -> Summary:
        return Summary.empty(log, frame, self.method == "paper" and log.window > 1, self.max_memory)

    def summarise(self, log: Log) -> Summary:
        log, summary = self.start(log)
        fall_in()
        scan(summary, log)
        fall_in()
        return summary

    def run(self, log: Log) -> Estimate:
        check_method(self.method, self.options, log.ndim, log.form)
        summary = self.summarise(log)
        found = estimate(summary, self.method, self.options)
        return self.finished(found, log.arrays, log.law)

    @property
    def leaves_route_open(self) -> bool:
        """No option asks for residues in particular."""
        options = self.options
        asked = (
            self.grid,
            self.window,
            options.support,
            options.bandwidth,
            options.eps,
            options.kernel,
            options.criterion,
        )
        return all(choice is None for choice in asked)

    def finished(self, found: Estimate, arrays: Arrays | None, law: Law) -> Estimate:
        """Let the filter improve on `auto`, if the whole log is at hand."""
        if found.method != "auto" or arrays is None or not self.leaves_route_open:
            return found
        return refined(found, arrays, law)

    def identify(self, arrays: Arrays, law: Law, components: ArrayLike | None) -> Estimate:
        try:
            log = Log(arrays, law, components, self.weighted)
        except VaryingModelError:
            if self.method != "auto" or not self.leaves_route_open:
                raise
        else:
            return self.run(log)
        return identify_varying(arrays, law, components)


def _fit_on_grid(summary: Summary, glitches: Glitches, method: str, options: Options) -> tuple[Binned, Mdm, Fit]:
    data = Binned.of(summary)
    if data.on_grid < min(MIN_RESIDUES, data.total) / 2:
        raise InputError(
            f"Only {int(data.on_grid)} of {data.total:,} residues lie on the grid. They are around "
            f"{summary.frame.grid.to_points(summary.frame.centre).tolist()}.",
            remedy="Move the grid there, or leave it automatic.",
        )
    mdm = Mdm.of(summary, data, glitches)
    data = without_grain(data)
    fall_in()
    if isinstance(data.loadings, SeveralValues):
        data = replace(data, dependence=data.dependence * round(mdm.dependence, 1))
    if not summary.frame.automatic:
        options = replace(options, refine=False)
    return data, mdm, fit_density(method, data, mdm, options)


def _fit_without_grid(summary: Summary, glitches: Glitches, method: str, options: Options) -> tuple[Sample, Mdm, Fit]:
    if not summary.law.has_variance:
        raise InputError("Above 3 dimensions the sensor noise needs a finite variance.", remedy=_PICK_MARGINAL)
    mdm = Mdm.of(summary, None, glitches)
    sample = Sample.of(summary, mdm)
    return sample, mdm, fit_density(method, sample, mdm, options)


def estimate(summary: Summary, method: str, options: Options) -> Estimate:
    glitches = find_glitches(summary)
    cleaned = without_glitches(summary, glitches)
    data: Binned | Sample
    if summary.frame.grid.ndim <= MAX_GRID_DIMENSIONS:
        data, mdm, fit = _fit_on_grid(cleaned, glitches, method, options)
    else:
        data, mdm, fit = _fit_without_grid(cleaned, glitches, method, options)
    if isinstance(mdm.loadings, SeveralValues):
        fit.parameters["window"] = summary.window
    fall_in()
    diagnostics = diagnose(summary, glitches, mdm, data, fit)
    fall_in()
    warnings = [check.message for check in diagnostics.values() if not check.passed]
    warnings += [*summary.form.warnings, *fit.warnings]
    if not mdm.has_variance:
        warnings.append(_NO_VARIANCE)
    statuses = summary.statuses.tolist()
    return Estimate(
        density=fit.density,
        method=method,
        parameters=fit.parameters,
        tuning=fit.tuning,
        mean=mdm.mean,
        cov=mdm.cov.copy(),
        components=summary.components,
        n_residues=statuses[USED],
        dropped={cause: statuses[status] for cause, status in _CAUSES.items()},
        resolution=data.resolution(),
        grid=data.grid.for_users() if isinstance(data, Binned) else None,
        diagnostics=diagnostics,
        warnings=warnings,
        _fitted=FittedData(data, mdm, fit.refit, fit.masses, summary),
    )
