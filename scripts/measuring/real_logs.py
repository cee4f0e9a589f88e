"""Public logs as `learn`'s arguments. docs/accuracy.md credits them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import kdd_fast as kdd

_LONGEST_GAP = 60.0  # seconds within a track
_METRES_PER_DEGREE = 111_200.0


@dataclass(frozen=True)
class RealLog:
    model_for: Callable[..., kdd.LinearModel]  # takes `dt`
    z: np.ndarray
    dt: np.ndarray | None = None
    runs: np.ndarray | None = None
    sigmas: np.ndarray | None = None
    u: np.ndarray | None = None

    def arguments(self, rows: slice = slice(None)) -> dict[str, Any]:
        return {
            "model": self.model_for() if self.dt is None else self.model_for(dt=self.dt[rows]),
            "z": self.z[rows],
            "noise": None if self.sigmas is None else kdd.Gaussian(self.sigmas[rows] ** 2),
            "u": None if self.u is None else self.u[rows],
            "runs": None if self.runs is None else self.runs[rows],
        }


def _tracks(names: np.ndarray, times: np.ndarray, z: np.ndarray) -> RealLog:
    """Put the tracks one after the other, in the order of their first rows."""
    order = np.lexsort((times, pd.factorize(names)[0]))
    names, dt = names[order], np.diff(times[order], append=np.inf)
    ends = np.append(names[1:] != names[:-1], True) | (dt > _LONGEST_GAP)
    return RealLog(kdd.constant_velocity, z[order], np.where(ends, 1.0, dt), ends.cumsum() - ends)


def station(folder: Path, axis: str) -> RealLog:
    table = pd.read_csv(folder / "LHAS.tenv3", sep=r"\s+")
    z = table[{"e": "__east(m)", "n": "_north(m)", "u": "____up(m)"}[axis]].to_numpy()
    dt = np.append(np.diff(table["__MJD"]), 1.0)
    return RealLog(kdd.random_walk, z, dt, sigmas=table[f"sig_{axis}(m)"].to_numpy())


def aircraft(folder: Path) -> RealLog:
    table = pd.read_csv(folder / "OpenSky_Plane_States.csv").dropna(subset=["lat", "lastposupdate"])
    table = table.drop_duplicates(["icao24", "lastposupdate"])
    return _tracks(
        table.icao24.to_numpy(str), table.lastposupdate.to_numpy(), table.lat.to_numpy() * _METRES_PER_DEGREE
    )


def walkers(folder: Path) -> RealLog:
    frame, walker, x = np.loadtxt(folder / "obsmat.txt", usecols=(0, 1, 2), unpack=True)
    return _tracks(walker, frame * 0.4 / 6, x)


def nile(folder: Path) -> RealLog:
    return RealLog(kdd.random_walk, pd.read_csv(folder / "nile.csv").volume.to_numpy(float))


def heater(folder: Path) -> RealLog:
    table = pd.read_csv(folder / "tclab_sine_test_5min_period.csv")
    return RealLog(partial(kdd.LinearModel, 0.99802, 1.0, 0.004726), table.T1.to_numpy(), u=table.Q1.to_numpy())


def drone(folder: Path) -> RealLog:
    x = np.loadtxt(folder / "V102_groundtruth.csv", delimiter=",", usecols=1)
    return RealLog(partial(kdd.constant_velocity, dt=0.005), x)


def clock(folder: Path) -> RealLog:
    """The phase and the frequency each take a random walk."""
    return RealLog(partial(kdd.LinearModel, [[1, 1], [0, 1]], [[1, 0]]), np.loadtxt(folder / "5071A_phase.txt.gz"))
