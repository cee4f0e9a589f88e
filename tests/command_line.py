"""Running the command line in this process."""

import json

import numpy as np
from click.testing import CliRunner

from kdd_fast._cli import main

WALK = '[model]\nkind = "random_walk"\n[columns]\nz = ["x"]\n'
NOISE = "[noise]\ncov = 0.04\n"
TIMED = WALK + 'time = "t"\n' + NOISE


def run(*arguments, code=0):
    result = CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def _not_json(word):
    raise AssertionError(f"{word} is not JSON")


def record(*arguments):
    return json.loads(run(*arguments, "--json").stdout, parse_constant=_not_json)


def walk(steps=600, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=steps).cumsum() + rng.normal(0, 0.2, steps)


def write_log(path, **columns):
    rows = zip(*(np.asarray(values).tolist() for values in columns.values()), strict=True)
    path.write_text("\n".join([",".join(columns), *(",".join(map(str, row)) for row in rows)]) + "\n")
    return path


def files(folder, model, **columns):
    """Write a log and a model file, and return the arguments that name them."""
    (folder / "model.toml").write_bytes(model.encode() if isinstance(model, str) else model)
    return write_log(folder / "log.csv", **columns), "--model", folder / "model.toml"


def identify(folder, model, *flags, **columns):
    return record(
        "identify", *files(folder, model, **columns), *([] if "--method" in flags else ["--method", "kdd"]), *flags
    )


def error(folder, model, *flags, **columns):
    return run("identify", *files(folder, model, **columns), *flags, code=1).stderr
