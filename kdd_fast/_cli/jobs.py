"""The jobs of the residue route: `identify` and `moments`."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import kdd_fast as kdd

from .._estimators.fit import CRITERIA, KERNELS
from .._files.modelled_log import Chunk
from .._files.names import readings, suggestion
from .._files.section import Section
from .._messages import Call, InputError, Message
from .outcome import Outcome, Work, collected_warnings

_TUNING = ("bandwidth", "eps", "kernel", "criterion")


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


def _require_known_model(work: Work) -> None:
    if work.log.spec.unknowns:
        raise InputError(
            f"{work.command} needs a known model, and this one has [unknowns].",
            remedy=["Write their values into [model], or find them with ", Call("kdd.learn"), "."],
        )


def _streamed(first: Chunk, rest: Iterator[Chunk], work: Work, options: dict[str, Any]) -> kdd.Estimate:
    tuning = {key: options.pop(key) for key in _TUNING if key in options}
    chunk: Chunk | None = first
    accumulator = kdd.Accumulator(first.model, first.noise, **options)
    while chunk is not None:
        accumulator.update(chunk.z, chunk.u, model=chunk.model, noise=chunk.noise)
        chunk = next(rest, None)
    work.show("Estimating", None)
    return accumulator.estimate(**tuning)


def _estimated_noise(rows: Chunk, diagonal: bool) -> kdd.Gaussian:
    try:
        return kdd.estimate_noise(rows.model, rows.z, rows.u, runs=rows.runs, diagonal=diagonal)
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


def identified(work: Work) -> Outcome:
    """Identify a log's process noise, a chunk at a time unless it must be read whole."""
    _require_known_model(work)
    log, spec, sensor, noise_cov = work.log, work.log.spec, work.log.sensor, None
    options: dict[str, Any] = _options(spec.estimate) | {"method": spec.method, "threads": work.threads}
    if not sensor.stated:
        raise InputError(
            f"{spec.path} does not state the sensor noise. Give sigma under [columns], or cov under [noise]; "
            "or estimate = true under [noise] to take it from the log."
        )
    with collected_warnings() as caught, closing(log.chunks(work.threads, work.reading, sensor.estimated)) as chunks:
        first = next(chunks)
        names = log.dynamics.names(log.sensors, first.model)
        chosen = options["components"] = _components(spec.estimate, names)
        if first.last:
            work.show("Estimating", None)
            noise = first.noise
            if sensor.estimated:
                noise = _estimated_noise(first, sensor.diagonal)
                noise_cov = noise.cov
            result = kdd.identify(first.model, first.z, noise, first.u, runs=first.runs, **options)
        else:
            result = _streamed(first, chunks, work, options)
    names = names if chosen is None else [names[i] for i in chosen]
    dropped = log.line_map.dropped(result.dropped, result.n_residues)
    return replace(work.outcome(result, names, caught, dropped=dropped), noise_cov=noise_cov)


def moments_of(work: Work, diagonal: bool, window: int | None) -> Outcome:
    _require_known_model(work)
    log = work.log
    with collected_warnings():
        (rows,) = log.chunks(work.threads, work.reading, whole=True)
        work.show("Estimating", None)
        options: dict[str, Any] = {"diagonal": diagonal or log.sensor.diagonal, "window": window, "runs": rows.runs}
        result = kdd.estimate_moments(rows.model, rows.z, rows.noise, rows.u, threads=work.threads, **options)
    dropped = log.line_map.dropped(result.dropped, result.n_windows)
    return work.outcome(result, log.dynamics.names(log.sensors, rows.model), [], dropped=dropped)
