"""What every result holds, as plain data."""

from dataclasses import dataclass
from typing import Any

from .._base.grid import Grid
from .._density.base import Density
from .._estimators.fit import Tuning
from .._trust.bounds.brackets import Brackets
from .._trust.diagnostics import Diagnostic
from .._trust.filter_data import Timeline
from .._trust.score import Score
from .._types import Floats
from .learned import Learned

ResidueFit = tuple[Floats, Floats, Floats]  # bin edges, and the residues' observed and predicted densities


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The data of an `Estimate`, whose docstring describes them."""

    density: Density
    method: str
    parameters: dict[str, Any]
    tuning: Tuning | None
    mean: Floats
    cov: Floats
    components: tuple[int, ...]
    n_residues: int
    dropped: dict[str, int]
    resolution: Floats
    grid: Grid | None
    diagnostics: dict[str, Diagnostic]
    warnings: list[str]
    noise_density: Density | None = None
    score: Score | None = None
    learned: Learned | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class LogDigest:
    """The little that a saved result keeps of its log, for each axis of w. None stands for what it lacks."""

    residue_fits: list[ResidueFit] | None = None
    brackets: list[Brackets] | None = None  # empty if the model allows no bounds
    timeline: Timeline | None = None  # of a result that the filter fitted
