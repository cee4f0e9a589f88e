"""Where each of the library's steps is in the file, and where the log was split.

In a stream, a break is a row of NaN that the file does not have. Only breaks and skipped lines take memory.
"""

from collections.abc import Mapping
from enum import IntEnum
from itertools import count

import numpy as np

from .._messages import At, Message, Part
from .table import Ints


class Split(IntEnum):
    """Why the log is split at a break."""

    IRREGULAR = 0
    GAP = 1
    TRACK = 2


class LineMap:
    def __init__(self, row_word: str, stride: int) -> None:
        self._row_word, self._stride = row_word, stride
        self.length = 0  # in steps, breaks included
        self._filled = False
        self._anchors: list[Ints] = []  # (step, line) wherever the lines do not simply follow on
        self._breaks: list[Ints] = []  # (step, Split)

    def extend(self, lines: Ints, breaks: Ints, splits: Ints, filled: bool) -> None:
        """Add steps with these lines. `breaks` are the rows that were `filled` in, or else those that start a run."""
        jumps = np.append(0, np.flatnonzero(np.diff(lines) != self._stride) + 1)
        self._anchors.append(np.stack([self.length + jumps, lines[jumps]]))
        self._breaks.append(np.stack([self.length + breaks, splits]))
        self.length += len(lines)
        self._filled = filled

    def located(self, message: str, first_step: int = 0) -> str:
        """Return one of the library's messages with lines of the file in place of its steps."""
        if not self._anchors or not isinstance(message, Message):
            return message
        steps, lines = np.concatenate(self._anchors, axis=1)

        def in_lines(part: Part) -> Part:
            if not isinstance(part, At):
                return part
            named = first_step + np.array(part.steps, np.int64)
            anchor = steps.searchsorted(named, "right") - 1
            found = np.unique(lines[anchor] + self._stride * (named - steps[anchor]))
            noun = self._row_word + "s" if len(found) > 1 else self._row_word
            return f"at {noun} " + "; ".join(f"{line:,}" for line in found)

        return Message(*map(in_lines, message.cause), remedy=map(in_lines, message.remedy))

    def dropped(self, counted: Mapping[str, int], used: int) -> dict[str, int]:
        """Return the library's counts of dropped residues, with those that span a break under their own causes."""
        places, splits = np.concatenate(self._breaks, axis=1)
        windows = used + sum(counted.values())
        rows, cuts = self.length, places
        if self._filled:
            rows, cuts = rows - len(places), places - np.arange(len(places))

        def unbroken(cuts: Ints, window: int) -> int:
            """Count the windows between these cuts, which lie before the rows with these numbers."""
            return int(np.maximum(np.diff(cuts, prepend=0, append=rows) - window + 1, 0).sum())

        if self._filled:
            window = self.length - windows + 1
        else:
            window = next(length for length in count(1) if unbroken(cuts, length) <= windows)
        whole, without_gaps = unbroken(cuts, window), unbroken(cuts[splits != Split.IRREGULAR], window)
        return {
            **counted,
            "missing_measurement": counted["missing_measurement"] - (windows - whole),
            "time_gap": unbroken(cuts[splits == Split.TRACK], window) - without_gaps,
            "irregular_time": without_gaps - whole,
        }
