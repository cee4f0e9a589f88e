"""Results as plain data: what `--json` prints, and what the summaries and the batch table are made from."""

import json
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._messages import InputError
from .._output.bounds_record import LEVELS, bounds_record
from .._output.learned_record import learned_record
from .outcome import Outcome, Work, file_record, track_by_track

Record = dict[str, Any]


def plain(value: Any) -> Any:
    """Return the value in JSON's types, with null for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


def as_json(record: Record) -> str:
    return json.dumps(record, allow_nan=False)


def _density_record(density: Any) -> Record:
    quantiles = np.transpose([density.marginal(i).ppf(LEVELS) for i in range(density.ndim)])
    return {"mean": density.mean(), "cov": density.cov(), "quantiles": dict(zip(LEVELS, quantiles, strict=True))}


def _learned_record(outcome: Outcome) -> Record:
    estimate = outcome.result
    if outcome.setting is None:
        return {}
    shared = learned_record(estimate)
    noise_density = shared["noise_density"] | _density_record(estimate.noise_density)
    return shared | {"noise_density": noise_density} | outcome.setting


def estimate_record(outcome: Outcome) -> Record:
    estimate = outcome.result
    return plain(
        {
            "method": estimate.method,
            "n_residues": estimate.n_residues,
            "names": outcome.names,
            "mean": estimate.mean,
            "cov": estimate.cov,
            "density": _density_record(estimate.density),
            "resolution": estimate.resolution,
            "sensors": outcome.sensors,
            "noise_cov": outcome.noise_cov,
            "parameters": estimate.parameters,
            "dropped": estimate.dropped,
            "file": outcome.file,
            "diagnostics": {name: vars(check) for name, check in estimate.diagnostics.items()},
            "warnings": estimate.warnings,
            **_learned_record(outcome),
        }
    )


def worded_bounds(outcome: Outcome, work: Work) -> Record:
    """Return the record of the bounds. It is apart from the estimate's, as it would slow a batch down."""
    record = bounds_record(outcome.result._shown_bounds())
    return plain(record | {"refused": record["refused"] and work.worded(record["refused"])})


def tracks_record(work: Work, job: Callable[[Work], Outcome]) -> Record:
    tracks = [
        {"track": name} | ({"error": found, "warnings": []} if isinstance(found, str) else estimate_record(found))
        for name, found in track_by_track(work, job).items()
    ]
    if all("error" in track for track in tracks):
        raise InputError(f"No track gives a result on its own. Track {tracks[0]['track']}: {tracks[0]['error']}")
    failed = [f"Track {track['track']} has no result. {track['error']}" for track in tracks if "error" in track]
    return plain({"file": file_record(work.log), "tracks": tracks, "warnings": work.log.warnings + failed})


def moments_record(outcome: Outcome) -> Record:
    return plain({"names": outcome.names, "sensors": outcome.sensors, **vars(outcome.result), "file": outcome.file})


def family_records(ranking: Any) -> list[Record]:
    keys = ("name", "parameters", "p_value", "bic", "fits")
    return plain([{key: getattr(fit, key) for key in keys} for fit in ranking.candidates])
