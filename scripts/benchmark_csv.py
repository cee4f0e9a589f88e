"""Time `kdd-fast identify` on a long CSV against Arrow's own reader, and measure its peak memory.

    python scripts/benchmark_csv.py [--rows 10000000] [--repeats 3]

Every figure is that of a new process, and the least of the repeats. Unix only.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

MODEL = '[model]\nF = 0.9\nH = 1.0\nG = 1.0\n[columns]\nz = "z"\nu = "u"\ntime = "t"\n[noise]\ncov = 1.0\n'
START_UP_ROWS = 2000

# Run in processes of their own: a child's peak memory starts from that of its parent.
WRITE = """
import sys, numpy as np, pyarrow as pa, pyarrow.csv
from scipy.signal import lfilter
rows, rng = int(sys.argv[2]), np.random.default_rng(0)
u = np.sin(np.arange(rows) / 50).round(6)
z = lfilter([0, 1], [1, -0.9], u + rng.rayleigh(2, rows)) + rng.normal(size=rows)
pyarrow.csv.write_csv(pa.table({"t": np.arange(rows) / 100, "z": z.round(6), "u": u}), sys.argv[1])
"""
READ = """
import sys, time, pyarrow.csv
start = time.perf_counter()
sum(map(len, pyarrow.csv.open_csv(sys.argv[1])))
middle = time.perf_counter()
pyarrow.csv.read_csv(sys.argv[1])
print(min(middle - start, time.perf_counter() - middle))
"""


def python(*arguments: object) -> tuple[float, float, str]:
    """Return the seconds, the peak megabytes and the output of a new Python process."""
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, text=True) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"This failed: {arguments}")
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3), output


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=10**7)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "model.toml")
        model.write_text(MODEL)
        logs = {rows: Path(folder, f"{rows}.csv") for rows in (START_UP_ROWS, options.rows // 4, options.rows)}
        for rows, log in logs.items():
            python("-c", WRITE, log, rows)
        runs, reads = {rows: [] for rows in logs}, []
        for _ in range(options.repeats):
            reads.append(float(python("-c", READ, logs[options.rows])[2]))
            for rows, log in logs.items():
                runs[rows].append(python("-m", "kdd_fast", "identify", log, "--model", model)[:2])
        best = {rows: [min(figures) for figures in zip(*found, strict=True)] for rows, found in runs.items()}
        for rows, (seconds, megabytes) in best.items():
            size = logs[rows].stat().st_size / 1e6
            print(f"kdd-fast identify, {rows:>11,} rows ({size:4.0f} MB): {seconds:5.2f} s, peak {megabytes:.0f} MB")
    reader, start_up, whole = min(reads), best[START_UP_ROWS][0], best[options.rows][0]
    print(f"pyarrow.csv alone (the faster of open_csv and read_csv), on {os.cpu_count()} cores: {reader:.2f} s")
    print(f"whole / (reader + start-up) = {whole / (reader + start_up):.2f}")
    print(f"(whole - start-up) / reader = {(whole - start_up) / reader:.2f}")


if __name__ == "__main__":
    main()
