"""Separate runs of one system within a log."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._messages import At, InputError, Option
from .._model.arrays import ONE_RUN
from .._types import Ints


def run_edges(runs: ArrayLike | None, steps: int) -> Ints:
    """Return the first row of each run, and the end of the log.

    `runs` gives each of the log's `steps` rows a label of any kind, or is None for one run.
    """
    if runs is None:
        return np.array([0, steps], np.int64)
    labels = _labels(runs, steps)
    starts = np.flatnonzero(np.concatenate([[True], labels[1:] != labels[:-1]]))[:steps]
    _require_consecutive(labels[starts].tolist(), starts.tolist())
    return np.append(starts if steps else 0, steps).astype(np.int64)


def run_starts(runs: ArrayLike | None, steps: int) -> NDArray[Any]:
    """Return `Arrays.run_starts` for a log of so many rows."""
    if runs is None or len(edges := run_edges(runs, steps)) == 2:
        return ONE_RUN
    starts = np.zeros((steps, 1, 1), bool)
    starts[edges[1:-1]] = True
    return starts


def _labels(runs: ArrayLike, steps: int) -> np.ndarray:
    try:
        labels = np.asanyarray(runs)
    except ValueError:
        raise InputError(Option("runs"), " must be a flat list, with one label for each row of z.") from None
    if labels.shape not in ((steps,), (steps, 1)):
        raise InputError(
            Option("runs"), f" needs one label for each of the {steps:,} rows of z, but has shape {labels.shape}."
        )
    absent = np.ma.getmaskarray(labels).ravel()
    labels = np.asarray(labels).ravel()
    if labels.dtype == object:
        absent = absent | np.fromiter(map(_is_absent, labels), bool, steps)
    elif labels.dtype.kind in "fcmM":
        absent = absent | np.isnan(labels)
    if absent.any():
        place = At((int(absent.argmax()),))
        raise InputError(Option("runs"), " has no label ", place, ".", remedy="Label that row, or leave it out.")
    return labels


def _is_absent(label: object) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas' NA is neither equal to itself nor unequal
        return True


def _require_consecutive(labels: list[object], starts: list[int]) -> None:
    seen: set[object] = set()
    for label, start in zip(labels, starts, strict=True):
        try:
            repeated = label in seen
        except TypeError:
            kind = type(label).__name__
            raise InputError(Option("runs"), f" must hold numbers or text, not a {kind}.") from None
        if repeated:
            raise InputError(
                f"Run {label!r} starts again ",
                At((start,)),
                ", after rows of another. A run's rows must be consecutive.",
                remedy="Sort the rows by run with a stable sort, or give each stretch a label of its own.",
            )
        seen.add(label)
