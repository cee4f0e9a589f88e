"""Running the checks of the method's assumptions."""

from math import isnan

from .._core.relay import fall_in
from .._density.base import Density
from .._estimators.fit import Fit
from .._estimators.likelihood.mixture_residues import Sample
from .._summary.binned import Binned
from .._summary.glitches import Glitches
from .._summary.mdm import Mdm
from .._summary.summary import Summary
from .checks import counts, in_time, moments
from .checks.diagnostic import Diagnostic as Diagnostic
from .checks.sensor_shape import sensor_shape
from .shape import check_shape


def diagnose(summary: Summary, glitches: Glitches, mdm: Mdm, data: Binned | Sample, fit: Fit) -> dict[str, Diagnostic]:
    """Run every check, the gravest first. Those that do not apply are left out."""
    checks: dict[str, Diagnostic] = {}
    density: Density = fit.density
    visible = True
    if mdm.has_variance:
        checks["visible"] = moments.visible(summary, mdm)
        visible = checks["visible"].passed
    if summary.lags:
        white = in_time.white(summary, mdm)
        if mdm.has_variance:
            checks["sensor"] = in_time.sensor(summary, mdm, white.passed)
        if shape := sensor_shape(summary, mdm, white.passed):
            checks["sensor_shape"] = shape
        if mdm.has_variance:
            checks["steady"] = in_time.steady(mdm, visible)
        checks["white"] = white
    fall_in()
    if mdm.has_variance and density.ndim > 1:
        checks["full_rank"] = moments.full_rank(mdm)
    if not isnan(summary.frame.parity[0]):
        checks["parity"] = moments.parity(*summary.frame.parity)
    checks["precision"] = moments.precision(summary.frame.rounding)
    checks["outliers"] = moments.outliers(mdm, glitches)
    if isinstance(data, Binned):
        assert fit.masses is not None
        checks["on_grid"], checks["cells"] = counts.on_grid(summary, data), counts.cells(data)
        checks["grain"] = counts.grain(data.grain)
        predicted = data.predicted(fit.masses) if fit.predicted is None else fit.predicted
        checks["fit"] = counts.fit(counts.misfit(data, predicted), data.on_grid / data.dependence)
    else:
        checks["fit"] = counts.fit(data.misfit(density), min(len(data.values), data.CHECKED) / 2)
    if visible:  # what cannot be seen has no size or shape to check
        if mdm.has_variance:
            checks["covariance"] = moments.covariance(mdm, mdm.cov, density.cov())
        checks["shape"] = check_shape(summary, mdm, density)
    return checks
