"""The command line of a measuring script, and its Markdown tables."""

import argparse
import os
import platform
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import numba

import kdd_fast as kdd


@dataclass(frozen=True)
class Row:
    """One figure. `value` is None if it was skipped, and `note` then says why."""

    name: str
    value: float | None
    note: str = ""
    most: float | None = None
    least: float | None = None

    @property
    def verdict(self) -> str:
        if self.value is None:
            return "skipped"
        if self.most is not None:
            return "met" if self.value <= self.most else "missed"
        if self.least is not None:
            return "met" if self.value >= self.least else "missed"
        return ""

    def __str__(self) -> str:
        target = f"<= {self.most:g}" if self.most is not None else "" if self.least is None else f">= {self.least:g}"
        measured = "" if self.value is None else f"{self.value:,.0f}" if self.value >= 1000 else f"{self.value:.3g}"
        verdict = "**missed**" if self.verdict == "missed" else self.verdict
        return f"| {self.name} | {target} | {measured} | {verdict} | {self.note} |"


Rows = Iterator[Row]
Section = Callable[[argparse.Namespace], Rows]


def count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def wanted(options: argparse.Namespace, name: str) -> bool:
    """Say whether `--only` lets a row of this name through."""
    return options.only in name.replace("`", "")


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    cpu = next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), platform.machine())
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    packages = ", ".join(f"{name} {version(name)}" for name in ("kdd-fast", "NumPy", "SciPy", "Numba", "pyFFTW"))
    return (
        f"{cpu}, {numba.config.NUMBA_NUM_THREADS} thread(s), {memory:.0f} GiB, {platform.system()}; "
        f"Python {platform.python_version()}, {packages}."
    )


def report(parser: argparse.ArgumentParser, functions: list[Section], **groups: list[Section]) -> None:
    """Run the sections, or groups of them, that the command line names. Each is titled by its docstring."""
    sections = {function.__name__: function for function in functions}
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"{', '.join([*groups, *sections])} (default: all)"
    )
    parser.add_argument("--quick", action="store_true", help="fewer repeats, and shorter logs for the slowest rows")
    parser.add_argument("--strict", action="store_true", help="exit with status 1 if a target is missed")
    options = parser.parse_intermixed_args()
    members = {name: [function.__name__ for function in group] for name, group in groups.items()}
    options.sections = [member for name in options.sections for member in members.get(name, [name])]
    if unknown := [name for name in options.sections if name not in sections]:
        parser.error(f"there is no section {unknown[0]!r}; choose from {', '.join(sections)}")
    warnings.simplefilter("ignore", kdd.KddWarning)  # sections that care count them
    print(hardware() + " Quick run: the figures are rough." * options.quick)
    verdicts = []
    for name in options.sections or sections:
        start = time.perf_counter()
        print(f"\n### {name}\n\n{' '.join(sections[name].__doc__.split())}\n")
        print("| Quantity | Target | Measured | Result | Detail |\n|---|---|---|---|---|")
        for row in sections[name](options):
            print(row, flush=True)
            verdicts.append(row.verdict)
        print(f"\nThis section took {time.perf_counter() - start:.0f} s.")
    print("\n" + ", ".join(f"{verdicts.count(word)} {word}" for word in ("met", "missed", "skipped")) + ".")
    if options.strict and "missed" in verdicts:
        raise SystemExit(1)
