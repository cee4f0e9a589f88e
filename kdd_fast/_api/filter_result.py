"""From a fit of the filter's likelihood to the parts of an `Estimate`."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from .._density.mixture import MixtureDensity
from .._filter.fit import Fit
from .._filter.guide import Guide
from .._filter.held_out import HeldOut, held_out
from .._filter.noises import Noises, Source, joined
from .._filter.uncertainty import Uncertainty
from .._result.learned import Learned, Statement
from .._trust.diagnostics import Diagnostic
from .._trust.filter_data import FilterData
from .._trust.findings import check_fit, check_shape, describe, time_constants
from .._trust.score import check_predictions, score_of
from .._types import Floats

_LEAST_VARIANCE = 1e-300  # a density needs some, where a sensor is stated as perfect


@dataclass(frozen=True, eq=False)
class FilterResult:
    fit: Fit
    uncertainties: list[Uncertainty]
    diagnostics: dict[str, Diagnostic]
    remarks: list[str]

    @classmethod
    def of(cls, fit: Fit, unknowns: list[str], guided: bool) -> "FilterResult":
        uncertainties = [Uncertainty.of(part.fit.likelihood, part.fit.best.candidate) for part in fit.parts]
        checks, remarks = check_fit(fit, uncertainties, unknowns, guided)
        scores = np.empty(fit.log.z.shape)
        for part in fit.parts:
            scores[:, part.block.sensors] = part.normal_scores
        return cls(fit, uncertainties, checks | check_predictions(scores), remarks)

    @property
    def scored(self) -> int:
        return int(np.logical_or.reduce([part.fit.likelihood.scored for part in self.fit.parts]).sum())

    def data(self, components: tuple[int, ...]) -> FilterData:
        fit = self.fit
        guarded = fit.glitches.added_to(fit.noises, fit.log.steps)
        return FilterData(
            fit.log, guarded, [part.block for part in fit.parts], self.uncertainties, self.scored, components
        )

    def _resolution(self) -> Floats:
        """Return half the period of the finest ripple of w's density that would show through what blurs one w."""
        blur, variances = np.empty(self.fit.log.n_w), joined(self.fit.gaussian.process).moments()[1].diagonal()
        for part in self.fit.parts:
            blur[part.block.components] = 1 / np.maximum(part.fit.precisions.sum(axis=0), _LEAST_VARIANCE)
        return np.pi * np.sqrt(np.maximum(blur - variances, 1e-6 * blur) / np.log(self.scored / 4))

    def fields(self, components: tuple[int, ...]) -> dict[str, Any]:
        """Return the fields of an `Estimate` that describe the process noise."""
        log, density = self.fit.log, self.fit.density().marginal(components)
        missing = log.steps - int(log.read.sum())
        outliers = int(log.read.sum() - self.fit.glitches.removed_from(log).read.sum())
        return {
            "density": density,
            "tuning": None,
            "mean": density.mean(),
            "cov": density.cov(),
            "components": components,
            "n_residues": self.scored,
            "dropped": {
                "missing_measurement": missing,
                "first_state": log.steps - self.scored - missing - outliers,
                "outlier": outliers,
            },
            "resolution": self._resolution()[list(components)],
            "grid": None,
            "diagnostics": self.diagnostics,
            "warnings": [check.message for check in self.diagnostics.values() if not check.passed],
            "_filtered": self.data(components),
        }

    def learned_fields(self, guide: Guide, statement: Statement, unknowns: list[str], w_fixed: bool) -> dict[str, Any]:
        """Return those that only `learn` fills."""
        fit, noises = self.fit, self.fit.noises
        v, sigmas = guide.in_units(_whole_sensor_noise(noises)), np.sqrt(guide.usual.diagonal())
        sigmas = np.where(sigmas > 0, sigmas, 1.0)
        covs = v.covs / np.outer(sigmas, sigmas)
        noise_density = MixtureDensity(
            v.weights,
            (v.means - v.weights @ v.means) / sigmas,
            (covs + covs.swapaxes(1, 2)) / 2 + _LEAST_VARIANCE * np.eye(len(sigmas)),
        )
        v_fixed = statement == "fixed" or all(part.inseparable for part in fit.parts)
        sides = [side for side, fixed in (("process", w_fixed), ("sensor", v_fixed)) if not fixed]
        factors = np.sqrt(noise_density.cov().diagonal()) if statement == "guide" else None
        description = describe(noises, sides, v, factors) + self.remarks
        if not w_fixed and not (shape := check_shape(fit)).passed:
            description.append(str(shape.message))
        values, errors = fit.unknowns.tolist(), self.uncertainties[0].unknown_errors.tolist()
        description += [f"{name} is {x:.6g} +- {e:.2g}." for name, x, e in zip(unknowns, values, errors, strict=True)]
        learned = Learned(
            description=description,
            Q=joined(fit.gaussian.process).moments()[1],
            R=guide.in_units(joined(fit.gaussian.sensor)).moments()[1],
            transition=joined(noises.process).transition,
            noise_transition=joined(noises.sensor).transition,
            process_rho=noises.w_rho,
            noise_rho=noises.v_rho,
            process_time=time_constants(noises.w_rho),
            noise_time=time_constants(noises.v_rho),
            unknowns=dict(zip(unknowns, values, strict=True)),
            unknown_errors=dict(zip(unknowns, errors, strict=True)),
            outliers=np.unique(fit.glitches.rows),
            _statement=statement,
            _noises=_without_steps(noises),
            _guarded=_without_steps(fit.glitches.added_to(noises, fit.log.steps)),
            _gaussian=_without_steps(fit.gaussian),
        )
        score = score_of(reduce(HeldOut.plus, [held_out(part.fit) for part in fit.parts]), self.diagnostics)
        parameters = {"terms": [s.size for s in noises.process], "noise_terms": [s.size for s in noises.sensor]}
        return {"noise_density": noise_density, "score": score, "learned": learned, "parameters": parameters}


def _whole_sensor_noise(noises: Noises) -> Source:
    white = joined(noises.sensor)
    return replace(white, covs=white.covs + np.diag(noises.v_drift))


def _without_steps(noises: Noises) -> Noises:
    """Keep one step of a fixed sensor noise. A new log states its own."""
    return replace(noises, sensor=tuple(s if s.covs.ndim == 3 else replace(s, covs=s.covs[0]) for s in noises.sensor))
