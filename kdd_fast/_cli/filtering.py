"""The job of `filter`: a saved result, applied to a log."""

import csv
import io
from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

import kdd_fast as kdd

from .._files.model_file import ModelFile, checked, override, read_model_file
from .._files.modelled_log import ModelledLog, Runs
from .._messages import InputError
from .._output.text import spreadsheet_safe, visible
from .learning import MODEL_FILE
from .outcome import Work, collected_warnings, file_record


def loaded(path: Path) -> kdd.Estimate:
    with collected_warnings():  # they were given when it was made
        return kdd.load(path)


def model_of(estimate: kdd.Estimate, path: Path, model: Path | None, settings: Sequence[str]) -> ModelFile:
    """Return the given model file, or else the one that was saved with the result."""
    if model is not None:
        return read_model_file(model, settings)
    if not isinstance(document := deepcopy(estimate.parameters.get(MODEL_FILE)), dict):
        raise InputError(
            f"{path} was not saved by kdd-fast learn, and does not say how to read a log.", remedy="Give --model."
        )
    for setting in settings:
        override(document, setting)
    return checked(path, document)


def _table(log: ModelledLog, runs: Runs, states: Any, names: list[str], model: kdd.LinearModel) -> Any:
    tracks, sigmas = runs.tracks, np.sqrt(np.diagonal(states.P, axis1=1, axis2=2))
    x = np.where(np.isfinite(sigmas), states.x, np.nan)
    columns: dict[str, Any] = {log.table.row_word: tracks.block.lines}
    if log.columns.id:
        columns["track"] = pa.array(tracks.names).take(tracks.track)
    if log.timed:
        columns["time"] = np.sum(tracks.block.time, axis=0) * log.spec.time.scale
    figures = [*zip(names, x.T, strict=True), *zip([f"{name} sigma" for name in names], sigmas.T, strict=True)]
    if tracks.maps is not None:
        seen = model.H[:, :2]
        east, north = np.where(seen != 0, seen * x[:, None], 0.0).sum(axis=2).T
        figures += zip(("longitude", "latitude"), tracks.maps.to_degrees(tracks.track, east, north), strict=True)
    figures.append(("loglik", states.loglik))
    arrays = [*columns.values(), *(pa.array(values, mask=~np.isfinite(values)) for _, values in figures)]
    return pa.table(arrays, [*columns, *(name for name, _ in figures)]).filter(runs.logged)


def filtered(work: Work, estimate: kdd.Estimate, smooth: bool) -> tuple[Any, dict[str, Any]]:
    """Return the states as an Arrow table, and a record of the run."""
    log = work.log
    runs = log.in_runs(log.tracks(work.threads, work.reading))
    found = estimate.learned.unknowns if estimate.learned else {}
    if strangers := set(found) ^ set(log.spec.unknowns):
        raise InputError(f"The result and the model file differ in the unknown {strangers.pop()!r}.")
    model = log.model(runs, **found)
    work.show("Filtering", None)
    with collected_warnings() as caught:
        options: dict[str, Any] = {"runs": runs.labels, "smooth": smooth, "threads": work.threads}
        states = estimate.filter_states(model, runs.z, runs.noise, runs.u, **options)
    names, scored = log.dynamics.state_names(log.sensors, model), states.loglik[~np.isnan(states.loglik)]
    record = {
        "file": file_record(log),
        "states": names,
        "loglik": float(scored.mean()) if scored.size else None,
        "warnings": log.warnings + list(map(work.worded, caught)),
    }
    return _table(log, runs, states, names, model), record


def write_states(table: Any, file: BinaryIO, as_parquet: bool) -> None:
    if as_parquet:
        import pyarrow.parquet

        pyarrow.parquet.write_table(table, file)
        return
    import pyarrow.csv

    header = io.StringIO()
    csv.writer(header, quoting=csv.QUOTE_ALL, lineterminator="\n").writerow(
        spreadsheet_safe(visible(name)) for name in table.column_names
    )
    file.write(header.getvalue().encode())
    if pa.types.is_string(table.schema.types[1]):
        labels = table.column(1).combine_chunks().dictionary_encode()
        safe = pa.array([spreadsheet_safe(visible(label)) for label in labels.dictionary.to_pylist()])
        table = table.set_column(1, "track", safe.take(labels.indices))
    pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False))
