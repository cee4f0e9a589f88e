"""The shell and TOML examples of the manual run."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from command_line import run, walk, write_log

PAGES = [Path(__file__).parents[1] / "docs" / f"{name}.md" for name in ("command-line", "model-file", "log-files")]


def blocks(language):
    return [block for page in PAGES for block in re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)]


@pytest.fixture(autouse=True)
def _logs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "runs").mkdir()
    ones, k = np.ones(600), np.arange(600)
    for name in ("log.csv", "runs/a.csv"):
        more = {"y": walk(seed=1), "x_sigma": ones / 5, "y_sigma": ones / 5, "rho": ones / 9, "power": k % 9, "a": ones}
        write_log(tmp_path / name, t=k / 10, x=walk(), **more)
    write_log(tmp_path / "bench.csv", error=np.diff(walk()) / 5)


def test_shell_examples():
    commands = [shlex.split(line, comments=True) for block in blocks("sh") for line in block.splitlines()]
    assert len(commands) > 4
    for program, *arguments in commands:
        assert program == "kdd-fast"
        run(*arguments)


@pytest.mark.parametrize("block", blocks("toml"), ids=lambda block: block.split()[0])
def test_model_files(block):
    sensors = '["x", "y"]' if "[[noise]]" in block else '["x"]'
    for table, keys in (("model", 'kind = "random_walk"'), ("columns", f'z = {sensors}\ntime = "t"')):
        block += "" if f"[{table}]" in block else f"[{table}]\n{keys}\n"
    Path("m.toml").write_text(block + "[noise]\ncov = 0.04\n" * ("noise]" not in block and "sigma" not in block))
    if "[unknowns]" in block:
        assert "tau is " in run("learn", "log.csv", "--model", "m.toml").stdout
    else:
        assert " residues" in run("identify", "log.csv", "--model", "m.toml").stdout
