"""Each stage on its own."""

from collections.abc import Callable
from functools import partial

import kdd_fast as kdd

from .cases import MANOEUVRES, identify
from .common import Job, example, require, sizes, unit
from .internals import Log, Options, Plan, estimate


def _log(case: str, steps: int, method: str = "kdd") -> tuple[Plan, Log]:
    log, plan = example(case, steps), Plan(method, Options())
    return plan, Log.of_model(log.model, log.z, log.noise, log.u, None, plan.weighted)


class ChooseGrid(Job):
    param_names = ("case", "steps")
    params = (["1-D LTV", "2-D LTI"], sizes(10**5))

    def prepare(self, case: str, steps: int) -> Callable[[], object]:
        plan, log = _log(case, steps)
        return partial(plan.start, log)


class Summarise(Job):
    """The grid, and the pass that computes and counts the residues."""

    param_names = ("case", "steps")
    params = (["1-D LTV", "2-D LTI", "constant velocity"], sizes(10**6))

    def prepare(self, case: str, steps: int) -> Callable[[], object]:
        plan, log = _log(case, steps)
        return partial(plan.summarise, log)


class Fit(Job):
    """From a summary to an estimate: noise transforms, tuning and diagnostics."""

    param_names = ("case", "steps", "method")
    params = (["1-D LTV"], sizes(10**6), ["kdd", "auto"])

    def prepare(self, case: str, steps: int, method: str) -> Callable[[], kdd.Estimate]:
        plan, log = _log(case, steps, method)
        return partial(estimate, plan.summarise(log), method, plan.options)


class Moments(Job):
    """The general MDM."""

    param_names = ("steps",)
    params = (sizes(10**6),)

    def prepare(self, steps: int) -> Callable[[], kdd.Moments]:
        log = example("constant velocity", steps)
        return partial(kdd.estimate_moments, log.model, log.z, log.noise)

    @unit("error")
    def track_error(self, _: int) -> float:
        """Return the root of Q's squared error plus its variance: one log's error alone can be near zero by luck."""
        gap, spread = self.result.cov.item() - MANOEUVRES.var(), self.result.cov_error.item()
        return float((gap**2 + spread**2) ** 0.5 / MANOEUVRES.var())


class UseResult(Job):
    param_names = ("action", "steps", "method")
    params = (["pdf", "rvs", "intervals", "bounds", "fit_family"], sizes(10**5), ["auto"])

    def prepare(self, action: str, steps: int, method: str) -> Callable[[], object]:
        result = identify(example("1-D LTV", steps), method)
        if action == "bounds":
            bounds = require(result, "bounds")
            return lambda: bounds().overbound()
        return {
            "pdf": partial(result.density.pdf, result.density.rvs(steps, rng=0)),
            "rvs": partial(result.density.rvs, steps, rng=0),
            "intervals": partial(result.intervals, replicates=20),
            "fit_family": partial(result.fit_family, "rayleigh"),
        }[action]
