"""Which columns state the sensor's noise."""

from itertools import combinations

import numpy as np

from .draft import Draft
from .sample import Sample, present
from .vocabulary import METRES, Name

_DIRECTION = {"longitude": "east", "latitude": "north", "height": "up"}
_PLANES = {  # the axes that a receiver's accuracy is for, by a word of its name
    **dict.fromkeys(("horizontal", "horiz", "hor", "h", "eph", "hacc"), ("east", "north", "x", "y")),
    **dict.fromkeys(("vertical", "vert", "v", "epv", "vacc"), ("up", "z")),
}
_ACCURACIES = {"eph", "epv", "hacc", "vacc"}
_FILLERS = {"pos", "position", "location", "gps", "gnss", "acc", "pacc", "of", "estimate", "estimated", "eobs"}
_MOSTLY = 0.9  # of the readings must have a sigma


def _subject(name: Name) -> Name | None:
    """Return what a name is the sigma or variance of, or None if it is neither."""
    if name.is_sigma or name.is_variance:
        return name.of_sigma
    if "".join(name.words) in _ACCURACIES or name.words[-2:] in (("h", "acc"), ("v", "acc")) or "pacc" in name.words:
        return name
    return Name(name.words[1:], name.unit) if name.words[:1] in (("e",), ("s",)) and name.words[1:] else None


def _closeness(subject: Name, measured: Name) -> int:
    """Return 3 for the sigma of this very column, 2 for that of its axis, 1 for its plane's, 0 for all's, else -1."""
    own, said = "".join(measured.words), "".join(subject.words)
    if said == own:
        return 3
    direction = _DIRECTION.get(measured.axis or "", measured.axis)
    rest = [word for word in subject.words if word not in _FILLERS and word not in measured.stem]
    if not rest:
        return 0
    if len(rest) == 1 and rest[0] in _PLANES:
        return 1 if direction in _PLANES[rest[0]] else -1
    axis = Name(tuple(rest), "").axis
    if axis and len(rest) == 1:
        return 2 if _DIRECTION.get(axis, axis) == direction else -1
    return 2 if own.startswith(said) else -1


def _is_usable(sample: Sample, column: int, measured: int) -> bool:
    """Say whether nearly every reading has a positive sigma, and any others one placeholder."""
    sigmas = sample.values[column][np.nan_to_num(sample.values[measured]) != 0]
    if sample.is_traffic and np.isin(present(sigmas), (0, 1)).all():
        return False  # AIS's position accuracy is a flag
    others = np.unique(present(sigmas[~(sigmas > 0)]))
    return bool(sigmas.size and np.mean(sigmas > 0) > _MOSTLY and len(others) <= 1 and 0 not in others)


def sigma_of(sample: Sample, measured: int, shared: bool = True) -> int | None:
    """Return the column of a measurement's sigma or variance. A `shared` one need not name the measurement."""
    name, ranked = sample.words(measured), []
    for column in sample.numeric:
        subject = _subject(sample.words(column))
        if column == measured or subject is None or (name.axis in _DIRECTION and subject.unit not in ("", *METRES)):
            continue
        closeness = _closeness(subject, name)
        if closeness >= (0 if shared else 2) and _is_usable(sample, column, measured):
            dilution = "".join(subject.words) in ("eph", "epv") and sample.is_whole(column)  # MAVLink's, times 100
            ranked.append((-closeness, dilution, column < measured, abs(column - measured), column))
    return min(ranked)[-1] if ranked else None


def _correlations(sample: Sample, sigmas: list[int]) -> list[int]:
    by_name = {"".join(sample.words(column).words): column for column in sample.numeric}
    axes = ["".join(subject.words) for column in sigmas if (subject := _subject(sample.words(column)))]
    spellings = [
        [word + a + b for word in ("corr", "rho", "r") for a, b in (pair, pair[::-1])] for pair in combinations(axes, 2)
    ]
    found = [by_name[name] for names in spellings for name in names if name in by_name]
    return found if len(found) == len(spellings) else []


def _in_mm(draft: Draft, sigma: int) -> bool:
    """Say whether an accuracy is a whole number beside a height in mm, as u-blox and MAVLink have it."""
    height = draft.get("columns", "height")
    return bool(height) and draft.get("scale", height) == METRES["mm"] and draft.sample.is_whole(sigma)


def _match_units(draft: Draft, sigma: int, measured: int, geodetic: bool) -> None:
    own, wanted = draft.sample.words(sigma).unit, "m" if geodetic else draft.sample.words(measured).unit
    if geodetic and not own and "acc" in "".join(draft.sample.words(sigma).words) and _in_mm(draft, sigma):
        own = "mm"
    factor = METRES[own] / METRES[wanted] if own in METRES and wanted in METRES else 1.0
    factor *= 1.0 if geodetic else abs(draft.factor("scale", measured) or 1.0)
    if factor != 1:
        power = 2 if draft.sample.words(sigma).is_variance else 1
        draft.put_factor("scale", sigma, factor**power, "to the unit of its measurement")


def guess_sigmas(draft: Draft, columns: list[int], geodetic: bool) -> None:
    sample, stated = draft.sample, draft.get("columns", "sigma")
    if draft.document.get("noise") or stated not in (None, False):
        return
    found = [] if stated is False else [sigma_of(sample, column) for column in columns]
    if len(found) == 3 and found[2] is None and found[0] is not None and found[0] == found[1]:
        found[2] = found[0]  # a receiver that states no vertical accuracy
    sigmas = [column for column in found if column is not None]
    variances = {sample.words(column).is_variance for column in sigmas}
    if len(sigmas) < len(columns) or len(variances) > 1:
        draft.put("noise", "estimate", True, "R is taken from the log. A known noise is better, such as cov = 0.01")
        return
    for sigma, column in zip(sigmas, columns, strict=True):
        _match_units(draft, sigma, column, geodetic)
        values = sample.values[sigma]
        draft.add_missing(sample.fills[sigma] + np.unique(values[values < 0]).tolist()[:2])
    if variances == {True}:
        cov = [
            [sample.reference(sigma) if i == j else 0.0 for j in range(len(sigmas))] for i, sigma in enumerate(sigmas)
        ]
        draft.put("noise", "cov", cov, "each row's variances of the sensor noise")
        return
    draft.put_columns("sigma", sigmas, "each row's standard deviation of the sensor noise", listed=True)
    if correlations := _correlations(sample, sigmas):
        draft.put_columns("corr", correlations, "its correlations", listed=True)
