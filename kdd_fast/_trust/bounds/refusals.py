"""Where the bounds cannot hold."""

from collections.abc import Collection

from ..._messages import Call, InputError
from ..._residues.loadings import Loadings, SeveralValues
from ..diagnostics import Diagnostic

# These checks are about the estimate, the grid or the size of the log. The bounds allow for what they find.
_HARMLESS = frozenset({"visible", "shape", "covariance", "fit", "full_rank", "outliers", "on_grid", "cells"})


def failed_assumptions(diagnostics: dict[str, Diagnostic]) -> list[str]:
    """Return the failed checks of what the bounds assume."""
    return [name for name, check in diagnostics.items() if not check.passed and name not in _HARMLESS]


def require_assumptions(diagnostics: dict[str, Diagnostic], despite: Collection[str]) -> None:
    if failed := [name for name in failed_assumptions(diagnostics) if name not in despite]:
        checks = f"the check {failed[0]!r}" if len(failed) == 1 else f"the checks {', '.join(map(repr, failed))}"
        raise InputError(
            f"There are no bounds: they need a model and a sensor noise that are right, and {checks} failed.",
            remedy="Follow the warnings first.",
        )


def can_bound(loadings: Loadings) -> bool:
    """Say whether each axis of a residue is a weighted mean of values of that axis of w."""
    return not isinstance(loadings, SeveralValues) or not (loadings.mixes_axes or (loadings.matrices < 0).any())


def no_summary() -> InputError:
    return InputError(
        "There are no bounds: they need the residues' counts, and this result holds none. It was fitted by the filter, "
        "or saved in format version 1.",
        remedy=("Run ", Call("kdd.identify"), " on the log, with its model and sensor noise."),
    )


def mixed_values() -> InputError:
    return InputError(
        "There are no bounds for this model: with so few sensors, a residue holds several values of w with opposite "
        "signs or from different axes, which can hide each other.",
        remedy="Measure a state that w drives directly.",
    )


def no_law_fits(axis: int, axes: int) -> InputError:
    where = f" along axis {axis}" if axes > 1 else ""
    return InputError(
        f"There are no bounds: no process noise, with the stated sensor noise added, gives these residues{where}. They "
        "are narrower or sharper than the sensor noise allows.",
        remedy="Check that the sensor noise is not overstated, and that no readings are repeated.",
    )
