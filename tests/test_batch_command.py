"""Many logs, one table, and a journal to resume from."""

import csv
import multiprocessing
import os
from functools import partial

import pytest
from command_line import NOISE, WALK, record, run, walk, write_log

from kdd_fast._cli import batch, workers
from kdd_fast._files.model_file import read_model_file


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.toml").write_text(WALK + NOISE + '[estimate]\nmethod = "kdd"')
    for seed, name in enumerate("abc"):
        write_log(tmp_path / f"{name}.csv", x=walk(300 + seed, seed))
    return tmp_path


def run_batch(*more, code=0, jobs=1):
    output = run("batch", "*.csv", "--model", "m.toml", "--out", "all.csv", "--jobs", jobs, *more, code=code).stdout
    with open("all.csv", encoding="utf-8", newline="") as file:
        return output, {row["file"]: row for row in csv.DictReader(file)}


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_bad_log_costs_only_its_row(folder, jobs):
    (folder / "=bad.csv").write_text("x\n1\n2\noops\n3\n")
    output, rows = run_batch("absent.csv", code=4, jobs=jobs)
    assert list(rows) == ["'=bad.csv", "a.csv", "b.csv", "c.csv", "absent.csv"]
    assert rows["'=bad.csv"]["error"].startswith("'=bad.csv, line 4")
    assert "2 failed" in output
    for name in ("a.csv", "b.csv", "c.csv"):
        assert float(rows[name]["cov_0_0"]) == record("identify", name, "--model", "m.toml")["cov"][0][0]


def test_an_interrupted_batch_resumes(folder, monkeypatch):
    done = []

    def interrupted(log, *rest):
        done.append(log.name)
        if len(done) == 3:
            raise KeyboardInterrupt
        return workers.record_of(log, *rest)

    monkeypatch.setattr(batch, "record_of", interrupted)
    run("batch", "*.csv", "--model", "m.toml", "--out", "all.csv", "--jobs", 1, code=130)
    journal = folder / "all.csv.journal"
    journal.write_bytes(journal.read_bytes()[:-40])  # as a kill in the middle of a write leaves it
    _, rows = run_batch()
    assert done == ["a.csv", "b.csv", "c.csv", "b.csv", "c.csv"]
    output, again = run_batch("all.csv")
    assert "3 kept" in output
    assert again == rows


def test_changes_are_noticed(folder):
    run_batch()
    before = (folder / "a.csv").stat()
    (folder / "a.csv").write_text((folder / "a.csv").read_text().replace("5", "6"))
    os.utime(folder / "a.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "2 kept" in run_batch()[0]
    assert "0 kept" in run_batch("--method", "paper")[0]
    (folder / "m.toml").write_text((folder / "m.toml").read_text().replace("0.04", "9"))
    assert "0 kept" in run_batch("--strict", code=3)[0]


def test_the_table_never_replaces_a_log():
    assert "also an input" in run("batch", "*.csv", "--model", "m.toml", "--out", "b.csv", code=1).stderr


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a named pipe")
def test_a_worker_that_dies_costs_only_its_log(folder):
    os.mkfifo("stuck")  # its worker waits for ever
    logs, before = [folder / name for name in ("stuck", "a.csv", "b.csv")], set(multiprocessing.active_children())
    task = workers.Task(read_model_file(folder / "m.toml"))
    results = workers.in_workers(partial(workers.record_of, task=task, threads=1), logs, 2, 1)
    found = dict([next(results), next(results)])
    for worker in set(multiprocessing.active_children()) - before:
        worker.kill()
    found |= dict(results)
    assert ["error" in found[log] for log in logs] == [True, False, False]
