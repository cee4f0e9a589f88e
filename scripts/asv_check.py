"""Run every asv benchmark once, with small inputs, and fail if one breaks. It records no figures.

python scripts/asv_check.py
"""

import itertools
import math
import os
import subprocess
import sys
import time
import traceback
from collections import Counter
from typing import Any

from asv.config import Config
from asv_runner.discovery import disc_benchmarks, update_sys_path
from measuring.asv_cli import CONFIG, SUITE


def execute(benchmark: Any, params: tuple[Any, ...]) -> None:
    value = benchmark.func(*params)
    if benchmark.func.__name__.startswith("timeraw_"):
        subprocess.run([sys.executable, "-c", value], check=True)
    elif benchmark.type == "track" and not (math.isfinite(value) and value > 0):
        raise ValueError(f"The tracked value is {value!r}.")


def main() -> None:
    os.environ["KDD_BENCH_SMALL"] = "1"
    Config.load(str(CONFIG))
    update_sys_path(str(SUITE))
    start, passed, failed = time.perf_counter(), 0, []
    seconds: Counter[str] = Counter()
    for benchmark in disc_benchmarks(str(SUITE)):
        began = time.perf_counter()
        for index, params in enumerate(itertools.product(*getattr(benchmark.func.__self__, "params", ()))):
            try:
                if index == 0:
                    benchmark.do_setup_cache()
                benchmark.set_param_idx(index)
                if not benchmark.do_setup():  # true if it is skipped
                    execute(benchmark, params)
                    benchmark.do_teardown()
                    passed += 1
            except Exception:
                traceback.print_exc()
                failed.append(f"{benchmark.name}{params}")
        seconds[benchmark.name] = round(time.perf_counter() - began)
    print("Slowest:", ", ".join(f"{name} ({taken} s)" for name, taken in seconds.most_common(5)))
    print(f"{passed} benchmarks ran and {len(failed)} failed, in {time.perf_counter() - start:.0f} s.")
    if failed or not passed:
        raise SystemExit("\n".join(failed) or "No benchmark was found.")


if __name__ == "__main__":
    main()
