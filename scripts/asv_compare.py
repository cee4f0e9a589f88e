"""Measure two commits with the asv suite, and fail if the second is worse in time, memory or accuracy.

    python scripts/asv_compare.py BASE [NEW] [--bench REGEX]

Each commit is built and installed apart from the checkout, and runs the checkout's benchmarks.
"""

import argparse
import json
import tempfile
from pathlib import Path
from typing import Any

from asv.commands.compare import Compare
from asv.config import Config
from asv.results import iter_results
from measuring.asv_cli import CONFIG, SUITE, commit_of, run

FACTORS = {"time": 1.25, "memory": 1.1, "accuracy": 1.05}
KIND_OF_UNIT = {"seconds": "time", "bytes": "memory", "error": "accuracy", "error ratio": "accuracy"}


def private_config(folder: Path) -> Path:
    """Write a configuration whose results go to `folder`, so that no older figure enters the comparison."""
    settings = json.loads(CONFIG.read_text())
    settings |= {key: str((SUITE / settings[key]).resolve()) for key in ("repo", "benchmark_dir", "env_dir")}
    path = folder / CONFIG.name
    path.write_text(json.dumps(settings | {"results_dir": str(folder / "results")}))
    return path


def figures(config: Config, commit: str, kind: str) -> list[tuple[Any, ...]]:
    """Return a commit's results of one kind, in the form that asv's comparison takes."""
    suite, rows = json.loads(Path(config.results_dir, "benchmarks.json").read_text()), []
    for result in iter_results(config.results_dir):
        for key in result.get_all_result_keys():
            if result.commit_hash == commit and KIND_OF_UNIT[suite[key]["unit"]] == kind:
                params = result.get_result_params(key)
                getters = result.get_result_value, result.get_result_stats, result.get_result_samples
                rows.append((key, params, *(get(key, params) for get in getters), None, "", result.env_name))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("base")
    parser.add_argument("new", nargs="?", default="HEAD", help="(default: HEAD)")
    parser.add_argument("--bench", action="append", default=[], metavar="REGEX", help="run only what matches")
    for kind, factor in FACTORS.items():
        parser.add_argument(
            f"--{kind}", type=float, default=factor, metavar="FACTOR", help=f"allowed (default: {factor})"
        )
    options = parser.parse_args()
    base, new = commit_of(options.base), commit_of(options.new)
    if base == new:
        parser.error("the two commits are the same; changes that are not committed are not measured")
    with tempfile.TemporaryDirectory() as folder:
        path = private_config(Path(folder))
        run([f"{base}^!"], options.bench, path)  # the base may lack what a newer benchmark calls
        faults = ["a benchmark or the build failed"] if run([f"{new}^!"], options.bench, path) else []
        config, compared = Config.load(str(path)), False
        for kind in FACTORS if Path(config.results_dir, "benchmarks.json").exists() else ():
            before, after = (figures(config, commit, kind) for commit in (base, new))
            if after and any(value is not None for row in before for value in row[2] or ()):
                print(f"\n## {kind}", flush=True)
                worse, _ = Compare.print_table(config, base, new, getattr(options, kind), False, before, after)
                faults += [f"{kind} is worse"] * worse
                compared = True
    if faults or not compared:
        raise SystemExit(f"\nFailed: {'; '.join(faults) or 'no benchmark has a result for both commits'}.")
    print("\nNo regression.")


if __name__ == "__main__":
    main()
