"""Fitting the kinds of candidate in turn, so that each can start from those before it, or give up against them."""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic

from .blend import Blend, keeping_the_mean
from .candidate import Candidate
from .constants import LEAK
from .joint_fit import JointFit
from .problem import Problem, View


@dataclass(frozen=True)
class Kind:
    """An entry in the table of candidates."""

    fit: Callable[["Contest[Any]"], Sequence[Candidate]]
    methods: Container[str]
    dimensions: Container[int]
    # Where the noise hides w, most models would shrink to a spike. A mixture stops at the limit of resolution.
    stands_unseen: bool = False


@dataclass(frozen=True)
class Contest(Generic[View]):
    problem: Problem[View]
    method: str
    kinds: Sequence[Kind]
    found: list[Candidate] = field(default_factory=list)
    shared: dict[Any, Any] = field(default_factory=dict)  # work that one kind leaves for another

    def run(self) -> "Contest[View]":
        d, bounds, seen = self.problem.data.grid.ndim, self.problem.bounds, not self.problem.unseen.any()
        for kind in self.kinds:
            if self.method in kind.methods and d in kind.dimensions and (seen or kind.stands_unseen):
                sound = [fit for fit in kind.fit(self) if fit.score > -float("inf")]
                self.found.extend(fit for fit in sound if bounds is None or fit.leak(bounds) < LEAK)
        return self

    def on(self, problem: Problem[Any]) -> "Contest[Any]":
        """Run the same contest on other data."""
        return replace(self, problem=problem, found=[], shared={}).run()

    @property
    def best(self) -> Candidate | None:
        return max(self.found, key=lambda candidate: candidate.score, default=None)

    @property
    def explained(self) -> bool:
        """Whether the best joint fit so far leaves nothing for a costlier one to explain."""
        best = self.best
        return isinstance(best, JointFit) and best.cells.adequate(self.problem.counts, best.expected())

    def outcome(self) -> Blend:
        """Return the method's estimate: `mixture` selects, and the others blend."""
        if self.method == "mixture":
            return Blend.of_best(self.problem, self.found)
        sound = keeping_the_mean(self.problem, self.found)
        return Blend.of(self.problem, sound, with_kdd=self.method == "auto" or not sound)
