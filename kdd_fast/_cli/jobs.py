"""From a log file and a model file to the library's results."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import kdd_fast as kdd

from .._estimators.fit import CRITERIA, KERNELS
from .._files.feed import Chunk, Feed
from .._files.formats import open_table
from .._files.model_file import ModelFile
from .._files.names import readings, suggestion
from .._files.section import Section
from .._messages import InputError
from .errors import translated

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
    messages += [str(item.message) for item in caught if item.category is kdd.KddWarning]


@contextmanager
def _feed(log: Path, spec: ModelFile) -> Iterator[Feed]:
    with open_table(log, spec.file) as table:
        yield Feed(spec, table)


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


def _outcome(feed: Feed, result: Any, used: int, names: list[str], caught: list[str], noise_cov: Any) -> Outcome:
    def reworded(message: str) -> str:
        return translated(feed.chain.located(message))

    changes = {
        "dropped": feed.chain.dropped(result.dropped, used),
        "warnings": feed.warnings + [reworded(message) for message in dict.fromkeys(caught + result.warnings)],
    }
    if checks := getattr(result, "diagnostics", None):
        changes["diagnostics"] = {name: replace(c, message=reworded(c.message)) for name, c in checks.items()}
    file = {
        "path": str(feed.table.path),
        "rows": feed.rows,
        "counted_in": f"{feed.table.row_word}s",
        "first": feed.lines[0],
        "last": feed.lines[1],
        "step": feed.clock.step,
        "time_faults": {name: fault.count for name, fault in feed.clock.faults.items()} if feed.timed else None,
    }
    return Outcome(replace(result, **changes), names, feed.sensors, file, noise_cov)


def _streamed(first: Chunk, rest: Iterator[Chunk], feed: Feed, show: Show, options: dict[str, Any]) -> kdd.Estimate:
    tuning = {key: options.pop(key) for key in _TUNING if key in options}
    chunk: Chunk | None = first
    accumulator = kdd.Accumulator(first.model, first.noise, **options)
    while chunk is not None:
        with feed.located():
            accumulator.update(chunk.z, chunk.u, model=chunk.model, noise=chunk.noise)
        chunk = next(rest, None)
    show("Estimating", None)
    with feed.located():
        return accumulator.estimate(**tuning)


def identify_file(log: Path, spec: ModelFile, threads: int | None, show: Show = lambda task, share: None) -> Outcome:
    """Identify a log's process noise, a chunk at a time unless R is to be estimated from it first."""
    options: dict[str, Any] = _options(spec.estimate) | {"method": spec.method, "threads": threads}
    with collected_warnings() as caught, _feed(log, spec) as feed:
        sensor, noise_cov = feed.sensor, None
        if not sensor.stated:
            raise InputError(
                f"{spec.path} does not state the sensor noise. Give sigma under [columns], or cov under [noise]; "
                "or estimate = true under [noise] to take it from the log."
            )
        with closing(feed.chunks(threads, lambda share: show("Reading", share), sensor.estimated)) as chunks:
            first = next(chunks)
            names = feed.dynamics.names(feed.sensors, first.model)
            chosen = options["components"] = _components(spec.estimate, names)
            if first.last:
                show("Estimating", None)
                with feed.located():
                    noise = first.noise
                    if sensor.estimated:
                        noise = kdd.estimate_noise(first.model, first.z, first.u, diagonal=sensor.diagonal)
                        noise_cov = noise.cov
                    result = kdd.identify(first.model, first.z, noise, first.u, **options)
            else:
                result = _streamed(first, chunks, feed, show, options)
    names = names if chosen is None else [names[i] for i in chosen]
    return _outcome(feed, result, result.n_residues, names, caught, noise_cov)


def moments_of_file(
    log: Path, spec: ModelFile, diagonal: bool, window: int | None, threads: int | None, show: Show
) -> Outcome:
    with collected_warnings(), _feed(log, spec) as feed:
        (rows,) = feed.chunks(threads, lambda share: show("Reading", share), whole=True)
        show("Estimating", None)
        with feed.located():
            result = kdd.estimate_moments(
                rows.model,
                rows.z,
                rows.noise,
                rows.u,
                diagonal=diagonal or feed.sensor.diagonal,
                window=window,
                threads=threads,
            )
    return _outcome(feed, result, result.n_windows, feed.dynamics.names(feed.sensors, rows.model), [], result.noise_cov)
