"""What `learn` found, as plain data for other programs."""

from dataclasses import asdict
from typing import Any

from .._density.mixture import MixtureDensity
from .._filter.noises import joined
from .._result.result import Result


def mixture_record(density: Any) -> dict[str, Any]:
    assert isinstance(density, MixtureDensity)
    return {"weights": density.weights, "means": density.means, "covs": density.covs}


def learned_record(result: Result) -> dict[str, Any]:
    """Return nothing for a result of `identify`. `process_mixture` is the w that the filter uses."""
    learned = result.learned
    if learned is None or result.score is None:
        return {}
    public = {name: value for name, value in vars(learned).items() if not name.startswith("_")}
    public |= {"noise_stated": learned._statement != "none", "noise_drift": learned._noises.v_drift}
    return {
        "process_mixture": mixture_record(joined(learned._noises.process).density()),
        "noise_density": mixture_record(result.noise_density),
        "learned": {name: value for name, value in public.items() if value is not None},
        "score": asdict(result.score),
    }
