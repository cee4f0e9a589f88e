"""The result of an identification."""

from dataclasses import dataclass, field
from typing import Any

from ._core.jit import Floats
from ._density.base import Density
from ._diagnostics import Diagnostic
from ._estimators.fit import Tuning
from ._grid import Grid


class KddWarning(UserWarning):
    """The log breaks an assumption of the method, or cannot support the estimate."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate:
    """An identified process noise. Read `warnings` before you use it.

    Attributes:
        density: The density of w.
        method: The estimator that was asked for.
        parameters: What it chose or was given, by name.
        tuning: The curve behind that choice, or None if nothing was tuned.
        mean, cov: The MDM estimates, `(n,)` and `(n, n)`. They are unbiased, so `cov` need not be positive
            definite; `density.cov()` always is.
        n_residues: The number of residues that could be computed.
        dropped: The number that could not, by cause.
        grid: The grid that the residues were counted on, or None above 3 dimensions.
        diagnostics: The checks of the method's assumptions, by name.
        warnings: The messages of the checks that failed, and other reasons for doubt.
    """

    density: Density
    method: str
    parameters: dict[str, Any]
    tuning: Tuning | None
    mean: Floats
    cov: Floats
    n_residues: int
    dropped: dict[str, int]
    grid: Grid | None
    diagnostics: dict[str, Diagnostic]
    warnings: list[str]
    _evidence: Any = field(default=None)

    def __repr__(self) -> str:
        return (
            f"<Estimate by {self.method} from {self.n_residues:,} residues: mean {self.mean.tolist()}, "
            f"cov {self.cov.tolist()}, {len(self.warnings)} warning(s)>"
        )
