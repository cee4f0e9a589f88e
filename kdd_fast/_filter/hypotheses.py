"""Which hypotheses the filter keeps: one for each combination of the latest few terms of w and of v.

Those that differ only in older terms are merged. The choice does not depend on the data, so the likelihood is a
smooth function of the model.
"""

from functools import lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np

from .._core.jit import frozen
from .._messages import InputError, Option
from .._types import Ints
from .noises import Source

_USUAL_FOR_ONE_STATE, _USUAL = 8, 32  # a chain of states shows w only some steps later
_USUAL_BRANCHES = 512
MOST_BRANCHES = 2**20


class Memory(NamedTuple):
    """How many of the latest terms tell hypotheses apart."""

    w: int
    v: int

    def hypotheses(self, w: Source, v: Source) -> int:
        return int(w.size**self.w * v.size**self.v)


def shortest_memory(w: Source, v: Source) -> Memory:
    """Terms that last need a hypothesis each."""
    return Memory(int(w.transition is not None), int(v.transition is not None))


def usual_bound(w: Source, v: Source, n_x: int) -> int:
    most = min(_USUAL_FOR_ONE_STATE if n_x == 1 else _USUAL, _USUAL_BRANCHES // (w.size * v.size))
    return max(most, shortest_memory(w, v).hypotheses(w, v))


def memory_for(w: Source, v: Source, bound: int, lag: int, longest: Memory) -> Memory:
    """Return the longest memory within `bound` hypotheses. The latest term of v comes first, then `lag` of w."""
    memory = shortest_memory(w, v)
    if bound < (fewest := memory.hypotheses(w, v)):
        raise InputError(Option("hypotheses"), f" must be at least {fewest}: one for each term that lasts.")
    for depth in count(1):
        before = memory
        for noise, most in (("v", 1), ("w", depth), ("v", depth - lag + 1)):
            longer = memory._replace(**{noise: min(getattr(memory, noise) + 1, most, getattr(longest, noise))})
            if memory.hypotheses(w, v) < longer.hypotheses(w, v) <= bound:
                memory = longer
        if memory == before and depth > lag:
            break
    if (branches := memory.hypotheses(w, v) * w.size * v.size) > MOST_BRANCHES:
        raise InputError(
            f"The filter would follow {branches:,} combinations of terms at each step.",
            remedy=("Use noises of fewer terms, or lower ", Option("hypotheses"), "."),
        )
    return memory


@lru_cache(maxsize=64)
def branch_table(w_terms: int, v_terms: int, memory: Memory) -> Ints:
    """Return `Route.branches`. A hypothesis's number has its terms as digits, the latest last."""
    w_histories, v_histories = w_terms**memory.w, v_terms**memory.v
    w_history, v_history, w_term, v_term = np.indices((w_histories, v_histories, w_terms, v_terms)).reshape(4, -1)
    w_after, v_after = (w_history * w_terms + w_term) % w_histories, (v_history * v_terms + v_term) % v_histories
    table = np.column_stack(
        [w_history * v_histories + v_history, w_history % w_terms, w_term, v_history % v_terms, v_term]
    )
    by_child = table[np.argsort(w_after * v_histories + v_after, kind="stable")]
    return frozen(by_child.reshape(-1, w_terms * v_terms, 5), np.uint32)
