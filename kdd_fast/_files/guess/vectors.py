"""Which columns are the axes of one vector."""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from ..geodesy import NO_LATITUDE, NO_LONGITUDE
from .draft import Draft
from .sample import Sample, present
from .sigmas import sigma_of

LOCAL = "east", "north", "up"
_VECTORS = LOCAL, ("x", "y", "z")


def vectors_among(sample: Sample, candidates: list[int]) -> list[list[int]]:
    """Return the sets of columns that are the axes of one vector, positions first."""
    axes: dict[tuple[Any, ...], dict[str, int]] = defaultdict(dict)
    for column in candidates:
        name = sample.words(column)
        for vector in _VECTORS:
            if name.axis in vector:
                axes[name.stem, name.is_terse, vector].setdefault(name.axis, column)
    found = [[each[axis] for axis in vector if axis in each] for (*_, vector), each in axes.items() if len(each) > 1]
    elements: dict[str, list[int]] = defaultdict(list)
    for column in sample.numeric:
        if element := re.fullmatch(r"(.+)[\[(]\d+[\])]", sample.name(column)):
            elements[element[1]].append(column)
    for array in elements.values():
        varying = [column for column in array if column in candidates]
        found += [varying] if len(varying) > 1 and len(array) <= 3 else []

    return sorted(found, key=lambda columns: (*_rank(sample, columns), min(columns)))


def _rank(sample: Sample, vector: list[int]) -> tuple[bool, bool, bool]:
    name = sample.words(vector[0])
    return not is_position(sample, vector), name.is_second_hand, name.axis not in LOCAL


def is_position(sample: Sample, vector: list[int]) -> bool:
    """With sigmas of their own, dE and dN are a station's offsets, and not a vehicle's steps."""
    name = sample.words(vector[0])
    return name.is_position or (name.stem == ("d",) and sigma_of(sample, vector[0], shared=False) is not None)


def doubt_rivals(draft: Draft, vectors: list[list[int]]) -> None:
    sample = draft.sample
    if rivals := [vector for vector in vectors[1:] if _rank(sample, vector) == _rank(sample, vectors[0])]:
        listed = sample.listed([vector[0] for vector in rivals])
        draft.doubts.append(f"There are other vectors like it, starting at {listed}; --z chooses.")


def may_be_degrees(sample: Sample, vector: list[int]) -> bool:
    """Say whether an x and a y could be degrees, as maps export them: within range, and moving by very little."""
    x, y = (present(sample.values[column]) for column in vector[:2])
    in_range = 5 < np.abs(y).min() <= np.abs(y).max() <= NO_LATITUDE and np.abs(x).max() <= NO_LONGITUDE
    name = sample.words(vector[0])
    slow = sample.is_traffic or np.median(np.abs(np.diff(y))) < 1e-3
    return bool(in_range and slow and not name.unit)
