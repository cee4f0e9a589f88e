"""What a new process waits for, with the kernels already on disk."""

import subprocess
import sys
import timeit
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import kdd_fast as kdd

from .cases import first_call
from .common import SMALL, require


class Import:
    rounds, repeat, warmup_time = 1, 3, 0

    def timeraw_package(self) -> str:
        return "import kdd_fast"

    def timeraw_identify(self) -> str:
        return "from kdd_fast import identify"


class FirstCall:
    rounds, repeat, warmup_time = 1, 3, 0
    param_names = ("method",)
    params = (["kdd", "auto"],)

    def setup_cache(self) -> None:
        subprocess.run([sys.executable, "-c", "".join(map(first_call, self.params[0]))], check=True)

    def timeraw_result(self, method: str) -> str:
        return first_call(method)


class LearnCommand:
    """`kdd-fast learn` with no model file on a fleet's fixes, over `identify` on 100 rows, which is all start-up."""

    unit, timeout = "ratio", 600

    def setup(self) -> None:
        self._folder = TemporaryDirectory()  # asv tears down a skipped benchmark too
        require(kdd, "learn")
        folder, rng = Path(self._folder.name), np.random.default_rng(0)
        fleet = (2 if SMALL else 20, 300, 2)  # boats, fixes, axes
        metres = rng.standard_t(4, fleet).cumsum(axis=1).cumsum(axis=1) + rng.standard_t(4, fleet)
        boat, second = np.indices(fleet[:2])
        rows = np.column_stack([second.ravel(), boat.ravel(), 50 + metres.reshape(-1, 2) / 1e5])
        np.savetxt(folder / "fleet.csv", rows, "%.10g", ",", header="time,boat,lat,lon")
        np.savetxt(folder / "short.csv", rng.normal(size=100).cumsum(), header="x")
        (folder / "short.toml").write_text('model = {kind = "random_walk"}\ncolumns = {z = "x", sigma = 0.3}')

    def teardown(self) -> None:
        self._folder.cleanup()

    def _seconds(self, *arguments: str) -> float:
        command = [sys.executable, "-m", "kdd_fast", *arguments]
        run = partial(subprocess.run, command, cwd=self._folder.name, check=True, capture_output=True)
        return min(timeit.repeat(run, number=1, repeat=1 if SMALL else 2))  # the first may compile

    def track_over_start_up(self) -> float:
        return self._seconds("learn", "fleet.csv") / self._seconds("identify", "short.csv", "--model", "short.toml")
