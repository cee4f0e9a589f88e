"""The checks' statistics from the shortest residues, for a log whose own are longer.

A long window averages the sensor noise away, which is its purpose, and so hides a wrong size or shape of that noise.
"""

from .._core.tally import ALL_WAVES_UP_TO
from .._residues.faults import TooLittleDataError
from .._residues.log import Log
from .frame import Shortest, choose_frame
from .glitches import find_glitches
from .mdm import Mdm
from .scan import scan
from .summary import MAX_MEMORY, Summary

_CELLS = 8  # per axis: the counts are not used


def shortest_statistics(log: Log) -> Shortest | None:
    """Return the statistics of the first part of a log that has its shortest window, if there are rows enough."""
    part = Log(log.arrays.sliced(0, ALL_WAVES_UP_TO), log.law, log.components, log.weighted, log.form)
    part.first_step = log.first_step
    try:
        frame = choose_frame(part, _CELLS, shear=False)
    except TooLittleDataError:
        return None
    summary = Summary.empty(part, frame, False, MAX_MEMORY)
    scan(summary, part)
    return Shortest(part.window, Mdm.of(summary, None, find_glitches(summary)).table)
