"""The commands and their flags."""

import io
import sys
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .._messages import InputError
from .._version import __version__
from . import flags
from .errors import SOME_FAILED, WARNED, as_exit_codes
from .outputs import Outputs, check_outputs
from .progress import Progress

if TYPE_CHECKING:
    from .._files.model_file import ModelFile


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
        kdd-fast learn LOG
        kdd-fast init LOG --out model.toml
        kdd-fast identify LOG --model model.toml

    Exit codes: 0 done, 1 wrong input, 2 wrong usage, 3 warnings under --strict, 4 some files of a batch failed,
    5 internal error, 130 interrupted.
    """


def _model_file(path: Path, settings: tuple[str, ...], method: str | None = None) -> "ModelFile":
    from .._files.model_file import read_model_file

    return read_model_file(path, [*settings, *([f"estimate.method={method}"] if method else [])])


def _finish(
    record: dict[str, Any], summary: Callable[[dict[str, Any]], str], as_json: bool, strict: bool, aside: bool = False
) -> None:
    from . import records

    click.echo(records.as_json(record) if as_json else summary(record), err=aside)
    if strict and (record["warnings"] or any(track["warnings"] for track in record.get("tracks", []))):
        raise SystemExit(WARNED)


@main.command(short_help="Learn both noises from a log. It needs no model file.")
@flags.log
@flags.optional_model("a guess")
@flags.columns
@flags.outputs
@flags.each
@flags.as_json
@flags.strict
@flags.threads
def learn(
    log: Path,
    model: Path | None,
    settings: tuple[str, ...],
    out: Path | None,
    exports: tuple[Path, ...],
    report: Path | None,
    each: bool,
    as_json: bool,
    strict: bool,
    threads: int | None,
) -> None:
    """Learn the process noise and the sensor noise from a log, and what they gain over a Kalman filter's.

    LOG is text in columns, NMEA, GPX, Parquet, NumPy, MATLAB, HDF5 or a workbook. Without --model, its columns and
    the kind of model are guessed; the flags replace parts of that guess.
    """
    wanted, inputs = Outputs(out, exports, report), [log, *filter(None, [model])]
    wanted.check(inputs, each)
    with Progress() as progress:
        from .learned_summary import learned_summary
        from .learning import learned, model_for
        from .outcome import opened
        from .records import tracks_record
        from .summary import tracks_summary

        spec, guessed = model_for(log, model, settings, threads, progress.show)
        wanted.check([*inputs, *spec.calibration_files], each)
        with opened(log, spec, "learn", threads, progress.show) as work:
            record = tracks_record(work, learned) if each else wanted.written(learned(work), work)
    _finish(record | {"guessed": guessed}, tracks_summary if each else learned_summary, as_json, strict)


@main.command("filter", short_help="Estimate a log's states with a learned result.")
@flags.log
@click.option("--result", required=True, type=flags.INPUT, metavar="FILE", help="What kdd-fast learn --out saved.")
@flags.optional_model("the one saved with the result")
@flags.columns
@click.option("--smooth", is_flag=True, help="Give each state from its whole run, not only from the rows up to it.")
@click.option("--out", type=flags.OUTPUT, help="Write the states here, as CSV or .parquet.  [default: print CSV]")
@flags.as_json
@flags.strict
@flags.threads
def filter_log(
    log: Path,
    result: Path,
    model: Path | None,
    settings: tuple[str, ...],
    smooth: bool,
    out: Path | None,
    as_json: bool,
    strict: bool,
    threads: int | None,
) -> None:
    """Apply a learned result to a log, and write the states with their sigmas.

    The log is read as the first one was. The flags name its columns where they differ.
    """
    if as_json and out is None:
        raise click.UsageError("--json needs --out, as the states are printed otherwise.")
    with Progress() as progress:
        from .._base.atomic import write_atomically
        from .filtering import filtered, loaded, model_of, write_states
        from .outcome import opened
        from .summary import states_summary

        estimate = loaded(result)
        spec = model_of(estimate, result, model, settings)
        check_outputs([out], [log, result, spec.path, *spec.calibration_files])
        with opened(log, spec, "filter", threads, progress.show) as work:
            table, record = filtered(work, estimate, smooth)
    with write_atomically(out) if out else nullcontext(sys.stdout.buffer) as file:
        write_states(table, file, as_parquet=out is not None and out.suffix.lower() == ".parquet")
    _finish(record | {"out": out and str(out)}, states_summary, as_json, strict, aside=out is None)


@main.command()
@flags.log
@flags.columns
@click.option("--out", type=flags.OUTPUT, help="Write to this new file instead of printing.")
def init(log: Path, settings: tuple[str, ...], out: Path | None) -> None:
    """Guess a model file from a log. The flags replace parts of the guess."""
    from .._base.atomic import write_atomically

    if out is not None and out.is_file():
        raise InputError(f"{out} exists already. Delete it, or choose another name.")
    with Progress() as progress:
        from .._files.guess.model import guess_model

        text = guess_model(log, settings, progress.show).text().encode()
    if out is None:
        click.echo(text, nl=False)  # as bytes: TOML is UTF-8 whatever the terminal's code page
        return
    with write_atomically(out) as file:
        file.write(text)
    click.echo(f"Wrote {out}. Check it, then run: kdd-fast identify {log} --model {out}")


@main.command()
@flags.log
@flags.model
@flags.method
@flags.settings
@click.option("--families", metavar="NAMES", help="Rank SciPy families, such as norm,t,laplace, or 'common'. 1-D only.")
@flags.outputs
@flags.each
@flags.as_json
@flags.strict
@flags.threads
def identify(
    log: Path,
    model: Path,
    method: str | None,
    settings: tuple[str, ...],
    families: str | None,
    out: Path | None,
    exports: tuple[Path, ...],
    report: Path | None,
    each: bool,
    as_json: bool,
    strict: bool,
    threads: int | None,
) -> None:
    """Estimate the density of the process noise from a log.

    LOG is text in columns, NMEA, GPX, Parquet, NumPy, MATLAB, HDF5 or a workbook.
    """
    spec = _model_file(model, settings, method)
    wanted = Outputs(out, exports, report, families)
    wanted.check([log, model, *spec.calibration_files], each)
    with Progress() as progress:
        from .jobs import identified
        from .outcome import opened
        from .records import tracks_record
        from .summary import estimate_summary, tracks_summary

        with opened(log, spec, "identify", threads, progress.show) as work:
            record = tracks_record(work, identified) if each else wanted.written(identified(work), work)
    _finish(record, tracks_summary if each else estimate_summary, as_json, strict)


@main.command(short_help="Estimate only the mean and covariance of the noise.")
@flags.log
@flags.model
@flags.settings
@click.option("--diagonal", is_flag=True, help="Take Q and R as diagonal, which leaves fewer unknowns.")
@click.option("--window", type=click.IntRange(min=2), metavar="N", help="Rows in a window.  [default: the fewest]")
@flags.as_json
@flags.strict
@flags.threads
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
        from .jobs import moments_of
        from .outcome import opened
        from .records import moments_record
        from .summary import moments_summary

        with opened(log, spec, "moments", threads, progress.show) as work:
            record = moments_record(moments_of(work, diagonal, window))
    _finish(record, moments_summary, as_json, strict)


@main.command()
@click.argument("logs", nargs=-1, required=True, type=flags.INPUT)
@flags.optional_model("with --learn, a guess for each log")
@click.option("--learn", "learns", is_flag=True, help="Run learn on each log, instead of identify.")
@flags.method
@flags.columns
@click.option(
    "--out", required=True, type=flags.OUTPUT, metavar="TABLE.csv", help="The table, with a row for each log."
)
@click.option("--jobs", type=flags.COUNT, metavar="N", help="Logs to work on at once.  [default: one a core]")
@flags.strict
def batch(
    logs: tuple[Path, ...],
    model: Path | None,
    learns: bool,
    method: str | None,
    settings: tuple[str, ...],
    out: Path,
    jobs: int | None,
    strict: bool,
) -> None:
    """Identify or learn from many logs, and write one table.

    LOGS are files, or patterns in quotes such as 'runs/**/*.csv'. Run the same command again to resume: finished
    logs are kept in TABLE.csv.journal, and redone only if they, the model or the options have changed.
    """
    if model is None and not learns:
        raise click.UsageError("Missing option '--model'. Only --learn can do without.")
    if learns and method:
        raise click.UsageError("--method chooses among the estimators of identify, and does not apply to --learn.")
    spec = _model_file(model, settings, method) if model else None
    with Progress() as progress:
        from .batch import run_batch
        from .workers import Task

        counts = run_batch(logs, Task(spec, learns, () if spec else settings), out, jobs, progress.show)
    click.echo(counts.summary(out))
    if counts.failures or (strict and counts.warned):
        raise SystemExit(SOME_FAILED if counts.failures else WARNED)


@main.command(short_help="Run the paper's scalar example.")
@click.option("--steps", type=click.IntRange(100, 10**8), default=10**6, metavar="N", help="[default: 1000000]")
@flags.method
def demo(steps: int, method: str | None) -> None:
    """Simulate the paper's scalar example, identify it, and print error and time."""
    click.echo(f"The paper's scalar example: {steps:,} steps of a time-varying model with Rayleigh process noise.")
    click.echo("The first run on a machine compiles the kernels, which takes about a minute. Later runs reuse them.")
    with Progress() as progress:
        from .demo import run_demo

        lines = run_demo(steps, method or "auto", progress.show)
    click.echo("\n".join(lines))


@main.command()
def warmup() -> None:
    """Compile the kernels now, so that no later run has to."""
    with Progress() as progress:
        from .warmup import run_warmup

        line = run_warmup(progress.show)
    click.echo(line)
