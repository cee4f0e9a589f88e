"""From a log to a summary, and from a summary to an estimate."""

from ._checks import one_of
from ._core.residues import MISSING, NO_INPUT, UNDETERMINED, USED
from ._diagnostics import check_fit, diagnose, misfit
from ._estimate import Estimate
from ._estimators import kdd, paper
from ._estimators.fit import Options
from ._grid import Grid
from ._log import Log
from ._summary.binned import Binned
from ._summary.frame import MAX_GRID_DIMENSIONS, MIN_RESIDUES, choose_frame
from ._summary.mdm import Mdm
from ._summary.summary import Summary

GridChoice = Grid | int | tuple[int, ...] | None

_ESTIMATORS = {"kdd": kdd.fit, "paper": paper.fit}
_CAUSES = {"missing_measurement": MISSING, "too_few_sensors": UNDETERMINED, "missing_input": NO_INPUT}


def check_method(method: str, options: Options, d: int) -> None:
    """Raise if the method cannot do what is asked, before any work is spent."""
    one_of("method", method, _ESTIMATORS)
    if d > MAX_GRID_DIMENSIONS:
        raise ValueError(
            f"method={method!r} estimates up to {MAX_GRID_DIMENSIONS} dimensions, and this noise has {d}. "
            "Pick a marginal with components=."
        )
    if options.kernel is not None and method != "paper":
        raise ValueError("kernel= applies to method='paper' only.")


def summarise(log: Log, method: str, grid: GridChoice, max_memory: int) -> Summary:
    summary = Summary.empty(log, choose_frame(log, grid), method == "paper" and log.window > 1, max_memory)
    summary.scan(log)
    return summary


def estimate(summary: Summary, method: str, options: Options) -> Estimate:
    data, mdm = Binned.of(summary), Mdm.of(summary)
    if data.sizes.sum() < min(MIN_RESIDUES, data.total) / 2:
        raise ValueError(
            f"Only {int(data.sizes.sum())} of {data.total:,} residues lie on the grid. Theirs is a mean of "
            f"{summary.frame.grid._to_points(mdm.centre).tolist()}: move the grid there, or leave it automatic."
        )
    fit = _ESTIMATORS[method](data, mdm, options)
    diagnostics = diagnose(summary, mdm, data)
    if fit.masses is not None:
        diagnostics["fit"] = check_fit(misfit(data, fit.masses), data.sizes.sum())
    warnings = [check.message for check in diagnostics.values() if not check.passed] + fit.warnings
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
        n_residues=statuses[USED],
        dropped={cause: statuses[status] for cause, status in _CAUSES.items()},
        grid=data.grid,
        diagnostics=diagnostics,
        warnings=warnings,
    )
