"""From a log to a summary, and from a summary to an estimate."""

from copy import copy
from dataclasses import dataclass, replace

from .._base.grid import Grid
from .._core.rows import MISSING, NO_INPUT, UNDETERMINED, USED
from .._estimators.fit import Fit, Options
from .._estimators.likelihood.mixture_residues import Sample
from .._estimators.methods import check_method, fit_density
from .._messages import InputError, Message, Option
from .._residues.loadings import SeveralValues
from .._residues.log import Log
from .._summary.binned import Binned
from .._summary.frame import MAX_GRID_DIMENSIONS, Frame, choose_frame
from .._summary.grain import without_grain
from .._summary.mdm import Mdm
from .._summary.merge import copied
from .._summary.pilot import MIN_RESIDUES, sufficient_window
from .._summary.scan import scan
from .._summary.summary import MAX_MEMORY, Summary
from .._trust.diagnostics import Diagnostic, check_fit, diagnose, misfit
from .._trust.fitted_data import FittedData
from .._trust.shape import check_shape
from .._types import Floats
from .estimate import Estimate

GridChoice = Grid | int | tuple[int, ...] | None

_PICK_MARGINAL = Message("Pick a marginal with ", Option("components"), ".")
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
        vars(self).update(grid=copy(self.grid))  # an accumulator keeps its plan, and the caller may change a list

    @property
    def weighted(self) -> bool:
        return self.method != "paper"

    def start(self, log: Log, long: bool = False) -> tuple[Log, Summary]:
        """Return the log with its window settled, and an empty summary that suits it."""
        log = sufficient_window(log) if self.window is None else log.with_window(self.window)
        frame = choose_frame(log, self.grid, shear=self.options.support is None, long=long)
        return log, self.empty(log, frame)

    def empty(self, log: Log, frame: Frame) -> Summary:
        return Summary.empty(log, frame, self.method == "paper" and log.window > 1, self.max_memory)

    def summarise(self, log: Log) -> Summary:
        log, summary = self.start(log)
        scan(summary, log)
        return summary

    def run(self, log: Log) -> Estimate:
        check_method(self.method, self.options, log.ndim, log.form)
        return estimate(self.summarise(log), self.method, self.options)


def _fit_on_grid(summary: Summary, method: str, options: Options) -> tuple[Binned, Mdm, Fit]:
    data = Binned.of(summary)
    if data.sizes.sum() < min(MIN_RESIDUES, data.total) / 2:
        raise InputError(
            f"Only {int(data.sizes.sum())} of {data.total:,} residues lie on the grid. They are around "
            f"{summary.frame.grid.to_points(summary.frame.centre).tolist()}.",
            remedy="Move the grid there, or leave it automatic.",
        )
    mdm = Mdm.of(summary, data)
    data = without_grain(data)
    if isinstance(data.loadings, SeveralValues):
        data = replace(data, dependence=data.dependence * round(mdm.dependence, 1))
    return data, mdm, fit_density(method, data, mdm, replace(options, refine=summary.frame.automatic))


def _fit_without_grid(summary: Summary, method: str, options: Options) -> tuple[Sample, Mdm, Fit]:
    if not summary.law.has_variance:
        raise InputError("Above 3 dimensions the sensor noise needs a finite variance.", remedy=_PICK_MARGINAL)
    mdm = Mdm.of(summary, None)
    sample = Sample.of(summary, mdm)
    return sample, mdm, fit_density(method, sample, mdm, options)


def estimate(summary: Summary, method: str, options: Options) -> Estimate:
    gridded = summary.frame.grid.ndim <= MAX_GRID_DIMENSIONS
    data, mdm, fit = (_fit_on_grid if gridded else _fit_without_grid)(summary, method, options)
    if isinstance(mdm.loadings, SeveralValues):
        fit.parameters["window"] = summary.window
    if isinstance(data, Sample):
        fits = check_fit(data.misfit(fit.density), min(len(data.values), data.CHECKED) / 2)
    else:
        assert fit.masses is not None
        fits = check_fit(misfit(data, fit.masses), data.sizes.sum() / data.dependence)
    return assemble(summary, method, data, mdm, fit, fits, data.resolution())


def assemble(
    summary: Summary, method: str, data: Binned | Sample, mdm: Mdm, fit: Fit, fits: Diagnostic, resolution: Floats
) -> Estimate:
    binned = data if isinstance(data, Binned) else None
    diagnostics = diagnose(summary, mdm, binned) | {"fit": fits}
    if "visible" not in diagnostics or diagnostics["visible"].passed:  # what cannot be seen has no shape to check
        diagnostics["shape"] = check_shape(summary, mdm, fit.density)
    warnings = [check.message for check in diagnostics.values() if not check.passed] + [
        *summary.form.warnings,
        *fit.warnings,
    ]
    if not mdm.has_variance:
        warnings.append(
            "The sensor noise has no finite variance, so the MDM mean and covariance are NaN and the checks that "
            "rest on them were not run. Use the density's own moments."
        )
    statuses = summary.statuses.tolist()
    return Estimate(
        density=fit.density,
        method=method,
        parameters=fit.parameters,
        tuning=fit.tuning,
        mean=mdm.mean,
        cov=mdm.cov,
        components=summary.components,
        n_residues=statuses[USED],
        dropped={cause: statuses[status] for cause, status in _CAUSES.items()},
        resolution=resolution,
        grid=binned.grid.for_users() if binned else None,
        diagnostics=diagnostics,
        warnings=warnings,
        _fitted=FittedData(data, mdm, fit.refit, fit.masses, copied(summary)),
    )
