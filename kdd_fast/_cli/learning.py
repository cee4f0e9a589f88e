"""The job of `learn`."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import kdd_fast as kdd

from .._core import threads as thread_pool
from .._files.guess.model import guess_model
from .._files.model_file import ModelFile, checked, read_model_file
from .._files.modelled_log import ModelledLog
from .._files.section import Section
from .._filter.guide import Guide
from .._messages import InputError
from .outcome import Outcome, Show, Work, collected_warnings

MODEL_FILE = "model_file"  # the key of a result's `parameters` that says how its log was read


def model_for(
    log: Path, model: Path | None, settings: Sequence[str], threads: int | None, show: Show
) -> tuple[ModelFile, dict[str, Any] | None]:
    """Return the model file or else a guess, and then also what was guessed."""
    if model is not None:
        return read_model_file(model, settings), None
    if log.exists() and not log.is_file() and not log.is_dir():
        raise InputError(f"{log} can be read only once, and a guess takes a look first.", remedy="Give --model.")
    with thread_pool.limit(threads):
        draft = guess_model(log, settings, show)
    reasons = {f"{table}.{key}": reason for (table, key), reason in draft.reasons.items()}
    return checked(draft.path, draft.document), {"keys": reasons, "doubts": draft.doubts}


def _options(section: Section) -> dict[str, Any]:
    options: dict[str, Any] = {key: section.whole(key, 1) for key in ("terms", "noise_terms", "hypotheses")}
    given = {key: section.values[key] for key in ("persistence", "colour") if key in section}  # the library checks them
    return options | given | {"fixed_noise": bool(section.flag("fixed_noise"))}


def _for_other_logs(log: ModelledLog) -> dict[str, Any]:
    """Return the model file as it applies to another log: w belongs to this one's step."""
    document = deepcopy(log.spec.document)
    for choice in ("tracks", "moving"):
        document["columns"].pop(choice, None)
    if log.clock.step is not None:
        document.setdefault("time", {})["step"] = log.clock.step
    return document


def learned(work: Work) -> Outcome:
    log, spec = work.log, work.log.spec
    options = _options(spec.learn)
    options.update(start=spec.unknowns or None, progress=work.show, threads=work.threads)
    runs = log.in_runs(log.tracks(work.threads, work.reading))
    with log.located():
        first = log.model(runs, **spec.unknowns)
    work.show("Learning", None)
    with collected_warnings() as caught:
        model = partial(log.model, runs) if spec.unknowns else first
        result = kdd.learn(model, runs.z, runs.noise, runs.u, runs=runs.labels, **options)
    assert result.learned is not None
    assert result.noise_density is not None
    parameters = result.parameters | {MODEL_FILE: _for_other_logs(log)}
    names = log.dynamics.names(log.sensors, first)
    time_unit = log.time_unit or ("step" if log.clock.step is None else "time")
    sigmas = np.sqrt(Guide.of(runs.noise, first.n_z, fixed=False).usual.diagonal())
    setting = {
        "model": parameters[MODEL_FILE],
        "usual_sigmas": None if runs.noise is None else sigmas,
        "outlier_lines": runs.tracks.block.lines[result.learned.outliers],
        "units": {
            "w": log.dynamics.units_of_w(log.columns.units, time_unit, names, log.sensors),
            "v": log.columns.units,
        },
    }
    filled = int((~runs.logged).sum())
    dropped = result.dropped | {"missing_measurement": result.dropped["missing_measurement"] - filled}
    outcome = work.outcome(result, names, caught, parameters=parameters, dropped=dropped)
    return replace(outcome, noise_cov=result.noise_density.cov() * np.outer(sigmas, sigmas), setting=setting)
