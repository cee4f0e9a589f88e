"""The commands and their flags."""

import io
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .._messages import InputError
from .._version import __version__
from .errors import SOME_FAILED, WARNED, as_exit_codes
from .outputs import check_kinds, check_outputs
from .progress import Progress

if TYPE_CHECKING:
    from .._files.model_file import ModelFile

_INPUT = click.Path(exists=False, readable=False, path_type=Path)  # a missing file is wrong input, not wrong usage
_OUTPUT = click.Path(dir_okay=False, readable=False, path_type=Path)
_COUNT = click.IntRange(min=1)

_log = click.argument("log", type=_INPUT)
_model = click.option("--model", required=True, type=_INPUT, metavar="MODEL.toml", help="The model file.")
_method = click.option(
    "--method",
    type=click.Choice(["auto", "kdd", "paper", "smooth", "mixture"], case_sensitive=False),
    help="The estimator.  [default: the model file's, or auto]",
)
_set = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="TABLE.KEY=VALUE",
    help="Replace a key of the model file, as in estimate.components=0. Repeatable.",
)
_threads = click.option("--threads", type=_COUNT, metavar="N", help="The most threads to use.  [default: all cores]")
_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of the summary.")
_strict = click.option("--strict", is_flag=True, help="Exit with code 3 if there is a warning.")


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):  # a column's name need not fit the terminal's code page
            sys.stdout.reconfigure(errors="backslashreplace")
        with as_exit_codes(ctx):
            return super().invoke(ctx)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="kdd-fast")
def main() -> None:
    """Measure the process-noise density of a linear state-space model from a log.

    \b
        kdd-fast init LOG --out model.toml
        kdd-fast identify LOG --model model.toml

    Exit codes: 0 done, 1 wrong input, 2 wrong usage, 3 warnings under --strict, 4 some files of a batch failed,
    5 internal error, 130 interrupted.
    """


def _model_file(path: Path, settings: tuple[str, ...], method: str | None = None) -> "ModelFile":
    from .._files.model_file import read_model_file

    return read_model_file(path, [*settings, *([f"estimate.method={method}"] if method else [])])


def _finish(record: dict[str, Any], summary: Callable[[dict[str, Any]], str], as_json: bool, strict: bool) -> None:
    from . import records

    click.echo(records.as_json(record) if as_json else summary(record))
    if strict and record["warnings"]:
        raise SystemExit(WARNED)


@main.command()
@_log
@click.option(
    "--kind",
    type=click.Choice(["random_walk", "constant_velocity", "constant_acceleration"], case_sensitive=False),
    default="random_walk",
    show_default=True,
    help="The model of each measured column.",
)
@click.option("--z", multiple=True, metavar="COLUMN", help="A measured column. Repeatable.  [default: a guess]")
@click.option("--time", metavar="COLUMN", help="The time column.  [default: a guess]")
@click.option("--out", type=_OUTPUT, help="Write to this new file instead of printing.")
def init(log: Path, kind: str, z: tuple[str, ...], time: str | None, out: Path | None) -> None:
    """Write a starting model file from a log's columns."""
    from .._base.atomic import write_atomically
    from .._files.readers.formats import open_table
    from .._files.starter import starter
    from .._files.table import FileOptions

    if out is not None and out.is_file():
        raise InputError(f"{out} exists already. Delete it, or choose another name.")
    with open_table(log, FileOptions(lenient=True)) as table:
        text = starter(table, kind, z, time).encode()
    if out is None:
        click.echo(text, nl=False)  # as bytes: TOML is UTF-8 whatever the terminal's code page
        return
    with write_atomically(out) as file:
        file.write(text)
    click.echo(f"Wrote {out}. Check it, then run: kdd-fast identify {log} --model {out}")


@main.command()
@_log
@_model
@_method
@_set
@click.option("--families", metavar="NAMES", help="Rank SciPy families, such as norm,t,laplace, or 'common'. 1-D only.")
@click.option("--out", type=_OUTPUT, help="Save the result, for kdd_fast.load.")
@click.option(
    "--export", "exports", type=_OUTPUT, multiple=True, help="Write the density as .csv, .mat or .json. Repeatable."
)
@click.option("--report", type=_OUTPUT, metavar="FILE.html", help="Write a page with plots and diagnostics.")
@_json
@_strict
@_threads
def identify(
    log: Path,
    model: Path,
    method: str | None,
    settings: tuple[str, ...],
    families: str | None,
    out: Path | None,
    exports: tuple[Path, ...],
    report: Path | None,
    as_json: bool,
    strict: bool,
    threads: int | None,
) -> None:
    """Estimate the density of the process noise from a log.

    LOG is delimited or space-aligned text (also compressed), Parquet, .npy, .npz or .mat.
    """
    spec = _model_file(model, settings, method)
    check_outputs([out, report, *exports], [log, model, *spec.calibration_files])
    check_kinds(exports, report)
    with Progress() as progress:
        from .jobs import collected_warnings, identify_file
        from .records import estimate_record, family_records
        from .summary import estimate_summary

        outcome = identify_file(log, spec, threads, progress.show)
        estimate, record = outcome.result, estimate_record(outcome)
        with collected_warnings() as caught:
            if out:
                estimate.save(out)
            if report:
                progress.show("Drawing the report")
                estimate.report(report, names=outcome.names, title=log.name)
            for path in exports:
                estimate.export(path, names=outcome.names)
            if families is not None:
                progress.show("Fitting families")
                chosen = None if families == "common" else families.replace(",", " ").split()
                record["families"] = family_records(estimate.rank_families(chosen))
        record["warnings"] += caught
    _finish(record, estimate_summary, as_json, strict)


@main.command(short_help="Estimate only the mean and covariance of the noise.")
@_log
@_model
@_set
@click.option("--diagonal", is_flag=True, help="Take Q and R as diagonal, which leaves fewer unknowns.")
@click.option("--window", type=click.IntRange(min=2), metavar="N", help="Rows in a window.  [default: the fewest]")
@_json
@_strict
@_threads
def moments(
    log: Path,
    model: Path,
    settings: tuple[str, ...],
    diagonal: bool,
    window: int | None,
    as_json: bool,
    strict: bool,
    threads: int | None,
) -> None:
    """Estimate the noise's mean and covariance for any observable model.

    R is estimated too, unless the model file states the sensor noise.
    """
    spec = _model_file(model, settings)
    with Progress() as progress:
        from .jobs import moments_of_file
        from .records import moments_record
        from .summary import moments_summary

        record = moments_record(moments_of_file(log, spec, diagonal, window, threads, progress.show))
    _finish(record, moments_summary, as_json, strict)


@main.command()
@click.argument("logs", nargs=-1, required=True, type=_INPUT)
@_model
@_method
@_set
@click.option("--out", required=True, type=_OUTPUT, metavar="TABLE.csv", help="The table, with a row for each log.")
@click.option("--jobs", type=_COUNT, metavar="N", help="Logs to work on at once.  [default: one a core]")
@_strict
def batch(
    logs: tuple[Path, ...],
    model: Path,
    method: str | None,
    settings: tuple[str, ...],
    out: Path,
    jobs: int | None,
    strict: bool,
) -> None:
    """Identify many logs with one model, and write one table.

    LOGS are files, or patterns in quotes such as 'runs/**/*.csv'. Run the same command again to resume: finished
    logs are kept in TABLE.csv.journal, and redone only if they, the model or the options have changed.
    """
    spec = _model_file(model, settings, method)
    with Progress() as progress:
        from .batch import run_batch

        counts = run_batch(logs, spec, out, jobs, progress.show)
    click.echo(counts.summary(out))
    if counts.failures or (strict and counts.warned):
        raise SystemExit(SOME_FAILED if counts.failures else WARNED)


@main.command(short_help="Run the paper's scalar example.")
@click.option("--steps", type=click.IntRange(100, 10**8), default=10**6, metavar="N", help="[default: 1000000]")
@_method
def demo(steps: int, method: str | None) -> None:
    """Simulate the paper's scalar example, identify it, and print error and time."""
    click.echo(f"The paper's scalar example: {steps:,} steps of a time-varying model with Rayleigh process noise.")
    click.echo("The first run on a machine compiles the kernels, which takes about a minute. Later runs reuse them.")
    with Progress() as progress:
        from .examples import run_demo

        lines = run_demo(steps, method or "auto", progress.show)
    click.echo("\n".join(lines))


@main.command()
def warmup() -> None:
    """Compile the kernels now, so that no later run has to."""
    with Progress() as progress:
        from .examples import run_warmup

        line = run_warmup(progress.show)
    click.echo(line)
