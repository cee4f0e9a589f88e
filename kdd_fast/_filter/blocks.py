"""Parts of a model that share no state, sensor or noise, such as the axes of a track. Each can be filtered alone."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .._types import Floats
from .log import FilterLog
from .noises import Noises, Source, renumbered


@dataclass(frozen=True)
class Block:
    states: list[int]
    sensors: list[int]
    components: list[int]  # of w

    @classmethod
    def whole(cls, log: FilterLog) -> "Block":
        return cls(list(range(log.n_x)), list(range(log.n_z)), list(range(log.n_w)))

    @classmethod
    def union(cls, blocks: Sequence["Block"]) -> "Block":
        return cls(*(sorted(i for b in blocks for i in getattr(b, name)) for name in vars(blocks[0])))

    def of_log(self, log: FilterLog) -> FilterLog:
        if len(self.states) == log.n_x:
            return log
        x, z = self.states, self.sensors

        def part(matrix: Floats, rows: list[int], columns: list[int]) -> Floats:
            return np.ascontiguousarray(matrix[:, rows][:, :, columns])

        return FilterLog(
            np.ascontiguousarray(log.z[:, z]),
            part(log.push, x, [0]),
            part(log.F, x, x),
            part(log.H, z, x),
            part(log.gain, x, self.components),
            part(log.scale, z, z),
            log.edges,
        )

    def of_noises(self, noises: Noises) -> Noises:
        return Noises(
            renumbered(noises.process, {axis: i for i, axis in enumerate(self.components)}),
            renumbered(noises.sensor, {axis: i for i, axis in enumerate(self.sensors)}),
            noises.w_rho[self.components],
            noises.v_rho[self.sensors],
            noises.v_drift[self.sensors],
        )


def blocks_of(log: FilterLog, process: Iterable[Source] = (), sensor: Iterable[Source] = ()) -> list[Block]:
    """Return the smallest blocks that neither the model nor one of these sources spans."""
    if min(log.n_x, log.n_z, log.n_w) == 1:
        return [Block.whole(log)]
    n, first_w = log.n_x, log.n_x + log.n_z
    linked = np.eye(first_w + log.n_w, dtype=bool)
    linked[:n, :n] |= log.F.any(axis=0)
    linked[n:first_w, :n] |= log.H.any(axis=0)
    linked[n:first_w, n:first_w] |= log.scale.any(axis=0)
    linked[:n, first_w:] |= log.gain.any(axis=0)
    for first, sources in ((n, sensor), (first_w, process)):
        for source in sources:
            linked[first + source.axes[0], first + np.array(source.axes)] = True
    reached = np.linalg.matrix_power(linked | linked.T, len(linked))
    groups = reached[np.unique(reached.argmax(axis=1))]
    blocks = [Block(*(np.flatnonzero(part).tolist() for part in np.split(group, [n, first_w]))) for group in groups]
    complete = all(block.states and block.sensors and block.components for block in blocks)
    return blocks if complete else [Block.whole(log)]


def assembled(blocks: Sequence[Block], parts: Sequence[Noises]) -> Noises:
    """Return the noises of a whole model, given those of its blocks."""
    process: list[Source] = []
    sensor: list[Source] = []
    for block, part in zip(blocks, parts, strict=True):
        process += renumbered(part.process, dict(enumerate(block.components)))
        sensor += renumbered(part.sensor, dict(enumerate(block.sensors)))
    whole = Noises.white(process, sensor)
    for block, part in zip(blocks, parts, strict=True):
        whole.w_rho[block.components] = part.w_rho
        whole.v_rho[block.sensors], whole.v_drift[block.sensors] = part.v_rho, part.v_drift
    return whole
