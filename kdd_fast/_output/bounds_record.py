"""The figures that the report and the command show of the bounds."""

from contextlib import suppress
from typing import Any

import numpy as np

from .._messages import InputError, Message
from .._trust.bounds.bounds import Bounds
from .._trust.bounds.overbound import Overbound

LEVELS = (0.001, 0.025, 0.5, 0.975, 0.999)
_OVERBOUND = ("left_mean", "left_sigma", "right_mean", "right_sigma", "probability")

Shown = Bounds | Message  # the bounds, or why there are none


def overbound_if_any(bounds: Bounds, tails_only: bool = False) -> Overbound | None:
    """Return the default overbound of one axis, unless the log is too short for one."""
    with suppress(InputError):
        return bounds.overbound(tails_only=tails_only)
    return None


def _overbound_record(bounds: Bounds, tails_only: bool) -> dict[str, float] | None:
    found = overbound_if_any(bounds, tails_only)
    return None if found is None else {name: getattr(found, name) for name in _OVERBOUND}


def bounds_record(bounds: Shown) -> dict[str, Any]:
    """Return the limits on some quantiles and the overbound, each as a list over the axes, or else the refusal."""
    if isinstance(bounds, Message):
        return {"refused": bounds, "confidence": None, "quantiles": None, "overbound": None, "tail_overbound": None}
    axes = [bounds.marginal(axis) for axis in range(bounds.ndim)]
    limits = np.array([[band.lower, band.upper] for band in (axis.ppf(LEVELS) for axis in axes)])
    return {
        "refused": None,
        "confidence": bounds.confidence,
        "quantiles": {level: limits[:, :, i].tolist() for i, level in enumerate(LEVELS)},
        "overbound": [_overbound_record(axis, tails_only=False) for axis in axes],
        "tail_overbound": [_overbound_record(axis, tails_only=True) for axis in axes],
    }
