"""What a check returns, and what the checks share."""

from dataclasses import dataclass
from functools import lru_cache

from ..._messages import Message, Part

FALSE_ALARMS = 0.004  # the chance that one check fails on a correct model


@dataclass(frozen=True)
class Diagnostic:
    """One check of an assumption.

    Attributes
    ----------
    passed : bool
        Whether the log is consistent with it.
    value : float
        The figure that the check rests on. docs/trust.md defines it for each.
    message : str
        Both in words, with a remedy if the check failed.
    """

    passed: bool
    value: float
    message: str


def failure(value: float, *cause: Part, remedy: Part | tuple[Part, ...]) -> Diagnostic:
    return Diagnostic(False, value, Message(*cause, remedy=remedy))


@lru_cache(maxsize=256)
def limit(tests: int, freedom: float = 1e9) -> float:
    """Return the two-sided t limit that `tests` statistics together exceed with chance FALSE_ALARMS."""
    from scipy.special import stdtrit

    return float(-stdtrit(max(freedom, 3), FALSE_ALARMS / (2 * tests)))


def worst(scores: list[float]) -> tuple[int, str]:
    """Return the axis with the largest score, and words that name it."""
    if len(scores) == 1:
        return 0, ""
    axis = max(range(len(scores)), key=lambda i: abs(scores[i]))
    return axis, f" along axis {axis}"
