"""From a log file and a model file to the library's results."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import kdd_fast as kdd

from .._estimators.fit import CRITERIA, KERNELS
from .._files.model_file import ModelFile
from .._files.modelled_log import Chunk, ModelledLog
from .._files.names import readings, suggestion
from .._files.readers.formats import open_table
from .._files.section import Section
from .._messages import Call, InputError, Message
from .wording import Wording

Show = Callable[[str, float | None], None]
_TUNING = ("bandwidth", "eps", "kernel", "criterion")


@dataclass(frozen=True)
class Outcome:
    """A result, with what was learnt about the file on the way."""

    result: Any  # an Estimate or Moments
    names: list[str]  # of the components of w
    sensors: list[str]
    file: dict[str, Any]
    noise_cov: Any = None  # R, if it was estimated


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Keep the library's warnings from being printed, and list them once the block ends."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", kdd.KddWarning)
        yield messages
    messages += [item.message.args[0] for item in caught if isinstance(item.message, kdd.KddWarning)]


@contextmanager
def _opened(path: Path, spec: ModelFile, command: str) -> Iterator[tuple[ModelledLog, Wording]]:
    with open_table(path, spec.file) as table:
        log = ModelledLog(spec, table)
        wording = Wording(command, log.sensor.estimated)
        try:
            yield log, wording
        except InputError as error:
            raise InputError(wording.of(error.message)) from None


def _components(section: Section, names: list[str]) -> list[int] | None:
    """Return the components to estimate, which may be given by index or by name."""
    if "components" not in section:
        return None
    chosen = section.values["components"]
    indices = []
    for item in chosen if isinstance(chosen, list) else [chosen]:
        found = [
            i
            for i, name in enumerate(names)
            if (readings(item) & readings(name) if isinstance(item, str) else type(item) is int and item == i)
        ]
        if not found:
            hint = (
                suggestion(item, names, "names")
                if isinstance(item, str)
                else f"Indices run from 0 to {len(names) - 1}."
            )
            raise InputError(f"{section.key('components')}: w has no component {item!r}. {hint}")
        indices.append(found[0])
    return indices


def _options(section: Section) -> dict[str, Any]:
    options = {key: section.numbers(key) for key in ("support", "window", "bandwidth", "eps") if key in section}
    options |= {"kernel": section.choice("kernel", KERNELS), "criterion": section.choice("criterion", CRITERIA)}
    if most := section.positive("max_memory"):
        options["max_memory"] = int(most)
    if isinstance(section.values.get("grid"), dict):
        box = Section(section.key("grid"), section.values["grid"], ("lower", "upper", "shape", "basis"))
        options["grid"] = kdd.Grid(*map(box.numbers, ("lower", "upper", "shape", *["basis"] * ("basis" in box))))
    elif "grid" in section:
        cells = section.numbers("grid")
        options["grid"] = tuple(cells) if isinstance(cells, list) else cells
    return options


def _outcome(
    log: ModelledLog, wording: Wording, result: Any, used: int, names: list[str], caught: list[str], noise_cov: Any
) -> Outcome:
    def reworded(message: str) -> str:
        return wording.of(log.line_map.located(message))

    changes = {
        "dropped": log.line_map.dropped(result.dropped, used),
        "warnings": log.warnings + [reworded(message) for message in dict.fromkeys(caught + result.warnings)],
    }
    if checks := getattr(result, "diagnostics", None):
        changes["diagnostics"] = {name: replace(c, message=reworded(c.message)) for name, c in checks.items()}
    file = {
        "path": str(log.table.path),
        "rows": log.rows,
        "counted_in": f"{log.table.row_word}s",
        "first": log.lines[0],
        "last": log.lines[1],
        "step": log.clock.step,
        "time_faults": {name: fault.count for name, fault in log.clock.faults.items()} if log.timed else None,
    }
    return Outcome(replace(result, **changes), names, log.sensors, file, noise_cov)


def _streamed(
    first: Chunk, rest: Iterator[Chunk], log: ModelledLog, show: Show, options: dict[str, Any]
) -> kdd.Estimate:
    tuning = {key: options.pop(key) for key in _TUNING if key in options}
    chunk: Chunk | None = first
    accumulator = kdd.Accumulator(first.model, first.noise, **options)
    while chunk is not None:
        with log.located():
            accumulator.update(chunk.z, chunk.u, model=chunk.model, noise=chunk.noise)
        chunk = next(rest, None)
    show("Estimating", None)
    with log.located():
        return accumulator.estimate(**tuning)


def _estimated_noise(rows: Chunk, diagonal: bool) -> kdd.Gaussian:
    try:
        return kdd.estimate_noise(rows.model, rows.z, rows.u, diagonal=diagonal)
    except InputError as error:
        if rows.model.n_w <= rows.model.n_z:
            raise
        raise InputError(  # the library's remedies would give R, and then no density
            Message(*error.message.cause),
            remedy=[
                "With more sources of noise than sensors, use ",
                Call("kdd.learn"),
                "; or kdd-fast moments --diagonal for their variances alone.",
            ],
        ) from None


def identify_file(path: Path, spec: ModelFile, threads: int | None, show: Show = lambda task, share: None) -> Outcome:
    """Identify a log's process noise, a chunk at a time unless R is to be estimated from it first."""
    options: dict[str, Any] = _options(spec.estimate) | {"method": spec.method, "threads": threads}
    with collected_warnings() as caught, _opened(path, spec, "identify") as (log, wording):
        sensor, noise_cov = log.sensor, None
        if not sensor.stated:
            raise InputError(
                f"{spec.path} does not state the sensor noise. Give sigma under [columns], or cov under [noise]; "
                "or estimate = true under [noise] to take it from the log."
            )
        with closing(log.chunks(threads, lambda share: show("Reading", share), sensor.estimated)) as chunks:
            first = next(chunks)
            names = log.dynamics.names(log.sensors, first.model)
            chosen = options["components"] = _components(spec.estimate, names)
            if first.last:
                show("Estimating", None)
                with log.located():
                    noise = first.noise
                    if sensor.estimated:
                        noise = _estimated_noise(first, sensor.diagonal)
                        noise_cov = noise.cov
                    result = kdd.identify(first.model, first.z, noise, first.u, **options)
            else:
                result = _streamed(first, chunks, log, show, options)
    names = names if chosen is None else [names[i] for i in chosen]
    return _outcome(log, wording, result, result.n_residues, names, caught, noise_cov)


def moments_of_file(
    path: Path, spec: ModelFile, diagonal: bool, window: int | None, threads: int | None, show: Show
) -> Outcome:
    with collected_warnings(), _opened(path, spec, "moments") as (log, wording):
        (rows,) = log.chunks(threads, lambda share: show("Reading", share), whole=True)
        show("Estimating", None)
        with log.located():
            result = kdd.estimate_moments(
                rows.model,
                rows.z,
                rows.noise,
                rows.u,
                diagonal=diagonal or log.sensor.diagonal,
                window=window,
                threads=threads,
            )
    return _outcome(
        log, wording, result, result.n_windows, log.dynamics.names(log.sensors, rows.model), [], result.noise_cov
    )
