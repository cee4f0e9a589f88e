"""A program, a script or a model file that was written for release 0.1.0 keeps working."""

import json
import tomllib
from pathlib import Path

import interface
import numpy as np
import pytest
from command_line import TIMED, files, record, walk

import kdd_fast as kdd

RELEASED = json.loads((Path(__file__).with_name("fixtures") / "interface_0.1.0.json").read_text())
POSITIONAL, GATHERING = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD"), ("VAR_POSITIONAL", "VAR_KEYWORD")


def breaks(released, now):
    """Return how a call that suited the released arguments could fail, or mean something else, now."""
    current = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    found = [f"{name} is gone" for name, _, _ in released if name not in current]
    for place, (name, kind, default) in enumerate(released):
        new_place, new_kind, new_default = current.pop(name, (place, kind, default))
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD") or (kind in POSITIONAL and new_place != place):
            found.append(f"{name} has moved")
        if default not in ("required", new_default):
            found.append(f"{name} has another default")
    needed = [name for name, (_, kind, default) in current.items() if default == "required" and kind not in GATHERING]
    return found + [f"{name} is new and required" for name in needed]


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        (lambda a, b=1, c=2, *, d=3: None, []),
        (lambda a: None, ["b is gone"]),
        (lambda a, c=2, b=1: None, ["b has moved"]),
        (lambda a, b=2: None, ["b has another default"]),
        (lambda a, b=1, *, c: None, ["c is new and required"]),
    ],
)
def test_the_comparison_sees_each_kind_of_break(now, expected):
    assert breaks(interface.arguments(lambda a, b=1: None), interface.arguments(now)) == expected


@pytest.mark.parametrize("name", RELEASED["functions"])
def test_functions(name):
    assert name in kdd.__all__
    assert breaks(RELEASED["functions"][name], interface.arguments(getattr(kdd, name))) == []


@pytest.mark.parametrize("name", RELEASED["classes"])
def test_classes(name):
    assert name in kdd.__all__
    now = interface.members(getattr(kdd, name))
    for member, released in RELEASED["classes"][name].items():
        assert member in now
        assert (released is None) == (now[member] is None), f"{member} changed between attribute and method"
        assert breaks(released or [], now[member] or []) == [], member


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_flags(command):
    released, now = RELEASED["commands"][command], interface.describe()["commands"][command]
    for name, flag in released.items():
        assert now[name]["takes_value"] == flag["takes_value"], name
        assert now[name]["repeats"] >= flag["repeats"], name
        assert not now[name]["choices"] or set(now[name]["choices"]) >= set(flag["choices"] or ["any"]), name
    required = {name for name, flag in now.items() if flag["required"]}
    assert required <= {name for name, flag in released.items() if flag["required"]}


def key_paths(printed, prefix=""):
    for key, value in printed.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from key_paths(value, f"{prefix}{key}.")


@pytest.mark.parametrize("command", RELEASED["json"])
def test_json_keys(command, tmp_path):
    method = ["--method", "kdd"] if command == "identify" else []
    printed = record(command, *files(tmp_path, TIMED, t=np.arange(600), x=walk()), *method)
    assert set(RELEASED["json"][command]) <= set(key_paths(printed))


ONE_SENSOR = 'model = {kind = "random_walk"}\ncolumns = {z = ["x"]}\nestimate = {method = "kdd"}\n'
MODEL_FILES = {
    "matrices": """
        model = {F = 1.0, H = 1.0, G = [[0.1]], noise_gain = 1.0}
        columns = {z = ["x"], u = ["u"], time = "t"}
        noise = {cov = 0.04, mean = 0.0}
        time = {step = 2.0, max_step = 9.0, scale = 1.0, uneven = true}
        file = {delimiter = ",", decimal = ".", header = 1, day_first = true, missing = [-999], every = 2}
        estimate = {method = "paper", bandwidth = 0.1, eps = 1e-3, kernel = "gaussian", max_memory = 100_000_000}
    """,
    "sigmas": """
        model = {kind = "random_walk"}
        columns = {z = ["x", "y"], sigma = [0.2, 0.2], corr = [0.1]}
        estimate = {method = "kdd", components = 0, support = [-9, inf], grid = 128, criterion = "mise"}
    """,
    "window": """
        model = {kind = "constant_velocity"}
        columns = {z = ["x"], sigma = 0.2}
        estimate = {window = 3}
    """,
    "mixture": ONE_SENSOR + "noise = {weights = [0.5, 0.5], means = [0, 0], covs = [0.03, 0.05]}",
    "distribution": ONE_SENSOR + 'noise = {distribution = "norm", loc = 0.0, scale = 0.2}',
    "samples": ONE_SENSOR + 'noise = {samples = "log.csv", columns = ["u"]}',
    "estimated": ONE_SENSOR + "noise = {estimate = true, diagonal = true}",
}


def test_the_model_files_use_every_released_key():
    documents = [tomllib.loads(text) for text in MODEL_FILES.values()]
    for table, keys in RELEASED["model_file"].items():
        assert {key for document in documents for key in document.get(table, {})} == set(keys)


@pytest.mark.parametrize("name", MODEL_FILES)
def test_model_file_keys(name, tmp_path):
    u = np.random.default_rng(1).normal(0, 0.2, 600)
    arguments = files(tmp_path, MODEL_FILES[name], t=np.arange(600), x=walk(), y=walk(seed=1), u=u)
    assert record("identify", *arguments)["n_residues"] > 290
