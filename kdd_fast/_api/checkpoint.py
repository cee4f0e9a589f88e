"""The saved form of an accumulator: version 2."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.atomic import FilePath
from .._base.grid import Grid, Lattice
from .._estimators.fit import Options
from .._messages import InputError
from .._model.arrays import Arrays
from .._model.noise.law import Law
from .._output.archive import damaged, read_archive, write_archive
from .._summary.frame import Frame, Shortest
from .._summary.moments import MomentSums
from .._summary.overflow import Overflow
from .._summary.strata import StepSample, Stratum
from .._summary.strays import FarSums, Strays
from .checkpoint_v1 import from_version_1
from .pipeline import Plan
from .stream import Settings, Stream, joined

VERSION = 2
_COUNTERS = ("start", "end", "held_rows", "counted", "wanted", "open_ended")
_GRID = ("lower", "upper", "shape", "basis")
_FRAME = ("marks", "rounding", "noise_traces", "parity")
_MOMENTS = ("products", "noise", "axes", "waves")
_FAR = ("products", "noise", "count", "steps")
_STRATUM = ("counts", "steps", "cov_sum", "blur_sum")
_SAMPLE = ("ranks", "values", "taps", "covs")


def _fields(prefix: str, owner: Any, names: tuple[str, ...]) -> dict[str, NDArray[Any]]:
    return {f"{prefix}.{name}": np.asarray(getattr(owner, name)) for name in names}


def save(stream: Stream, path: FilePath) -> None:
    settings, summary = stream.settings, stream.summary
    header: dict[str, Any] = {name: int(getattr(stream, name)) for name in _COUNTERS}
    plan = settings.plan
    header |= {"method": plan.method, "components": settings.components, "max_memory": int(plan.max_memory)}
    header |= {"window": plan.window and int(plan.window), "longest": settings.longest, "partings": stream.partings}
    arrays: dict[str, NDArray[Any]] = {"law": settings.law.signature(), "sizes": np.array(settings.sizes)}
    if plan.options.support is not None:
        arrays["support"] = plan.options.support
    if isinstance(plan.grid, Grid):
        arrays |= _fields("given", plan.grid, _GRID)
    elif plan.grid is not None:
        arrays["given.shape"] = np.asarray(plan.grid)
    if stream.head is not None:
        for prefix, rows in (("head", stream.head), ("held", joined(stream.held))):
            arrays |= {f"{prefix}.{name}": array for name, array in rows.named().items()}
    if summary is not None:
        header["summary"] = {
            "levels": sorted(summary.strata),
            "automatic": summary.frame.automatic,
            "span": summary.moments.span,
            "window": summary.window,
            "capacity": summary.capacity,
            "end": int(summary.end),
        }
        arrays |= _fields("grid", summary.frame.grid, _GRID) | _fields("frame", summary.frame, _FRAME)
        arrays |= _fields("moments", summary.moments, _MOMENTS) | _fields("summary", summary, ("statuses",))
        arrays |= _fields("overflow", summary.overflow, ("keys", "counts"))
        arrays |= _fields("far", summary.far, _FAR) | _fields("strays", summary.strays, Strays._fields)
        if summary.frame.shortest:
            arrays |= _fields("shortest", summary.frame.shortest, Shortest._fields)
        for level, stratum in summary.strata.items():
            arrays |= _fields(f"stratum{level}", stratum, _STRATUM) | _fields(f"sample{level}", stratum.sample, _SAMPLE)
    write_archive(path, "accumulator", VERSION, header, arrays)


def load(path: FilePath, law: Law, sizes: tuple[int, ...]) -> Stream:
    """Return the saved stream. `law` and the model's `sizes` must be those that it was made with."""
    version, header, arrays = read_archive(path, "accumulator", VERSION)
    try:
        if tuple(arrays["sizes"]) != sizes:
            raise InputError(
                f"{path} was saved with a model of (n_x, n_z, n_u, n_w) = {tuple(arrays['sizes'].tolist())}, not "
                f"{sizes}."
            )
        if not law.matches(arrays["law"]):
            raise InputError(f"{path} was saved with other measurement noise. Give the same noise to go on.")
        return _restore(header, from_version_1(arrays) if version == 1 else arrays, law, sizes)
    except KeyError as error:
        raise damaged(path, f"it lacks {error}") from None


def _restore(header: dict[str, Any], arrays: dict[str, NDArray[Any]], law: Law, sizes: tuple[int, ...]) -> Stream:
    def take(prefix: str, names: tuple[str, ...]) -> list[Any]:
        return [a if (a := arrays[f"{prefix}.{name}"]).ndim else a.item() for name in names]

    given = Grid(*take("given", _GRID)) if "given.lower" in arrays else None
    if given is None and "given.shape" in arrays:
        given = arrays["given.shape"].tolist()
    plan = Plan(header["method"], Options(support=arrays.get("support")), given, header["window"], header["max_memory"])
    settings = Settings(law, sizes, tuple(header["components"]), plan, header["longest"])
    stream = Stream(settings, partings=tuple(header["partings"]), **{name: header[name] for name in _COUNTERS})
    if "head.z" not in arrays:
        return stream
    stream = replace(stream, head=Arrays(*take("head", Arrays._fields)), held=[Arrays(*take("held", Arrays._fields))])
    if "summary" not in header:
        return stream
    saved = header["summary"]
    marks, rounding, traces, parity = take("frame", _FRAME)
    frame = Frame(Lattice(*take("grid", _GRID)), saved["automatic"], marks, rounding, tuple(traces), tuple(parity))
    if "shortest.table" in arrays:
        frame = replace(frame, shortest=Shortest(*take("shortest", Shortest._fields)))
    summary = plan.empty(settings.log(stream.held[0], 0, saved["window"]), frame)
    summary.capacity, summary.end, summary.statuses = saved["capacity"], saved["end"], arrays["summary.statuses"]
    summary.moments = MomentSums.of(saved["span"], *take("moments", _MOMENTS))
    summary.overflow = Overflow(*take("overflow", ("keys", "counts")))
    products, noise, count, steps = take("far", _FAR)
    summary.far = FarSums(products, noise, count, tuple(steps.tolist()))
    summary.strays = Strays(*take("strays", Strays._fields))
    for level in saved["levels"]:
        counts, steps, cov_sum, blur_sum = take(f"stratum{level}", _STRATUM)
        summary.strata[level] = Stratum(counts, steps, cov_sum, StepSample(*take(f"sample{level}", _SAMPLE)), blur_sum)
    return replace(stream, summary=summary)
