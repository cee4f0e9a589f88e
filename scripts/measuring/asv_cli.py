"""Calls of asv and git on this checkout."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SUITE = ROOT / "asv_benchmarks"
CONFIG = SUITE / "asv.conf.json"


def git(*arguments: str) -> str:
    done = subprocess.run(["git", "-C", ROOT, *arguments], capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"git {' '.join(arguments)}: {done.stderr.strip()}")
    return done.stdout.strip()


def commit_of(name: str) -> str:
    return git("rev-parse", "--verify", f"{name}^{{commit}}")


def asv(*arguments: str, config: Path = CONFIG) -> int:
    """Return the exit status of an asv command."""
    return subprocess.run([sys.executable, "-m", "asv", *arguments, "--config", config], cwd=SUITE).returncode


def run(selection: list[str], patterns: list[str], config: Path = CONFIG) -> int:
    """Run the benchmarks that match a pattern, or all, and return asv's exit status."""
    if not Path("~/.asv-machine.json").expanduser().exists():
        asv("machine", "--yes")
    # A new process for each figure would spend most of the run on imports. Forking is safe only on Linux.
    launch = "forkserver" if sys.platform == "linux" else "spawn"
    options = [f"--launch-method={launch}", "--show-stderr", "--record-samples"]
    return asv("run", *selection, *options, *(f"--bench={pattern}" for pattern in patterns), config=config)
