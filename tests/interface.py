"""Describe the public interface as plain data. `python tests/interface.py` prints it as JSON.

`fixtures/interface_0.1.0.json` is that output for release 0.1.0, and `test_interface.py` holds the package to it.
"""

import dataclasses
import inspect
import json

import click

import kdd_fast as kdd
from kdd_fast._cli import main


def arguments(function):
    """Return each argument's name, kind and default, in order."""
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def members(cls):
    """Return each public method's arguments, and None for each attribute."""
    found = {field.name: None for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else {}
    for name, value in inspect.getmembers(cls):
        ours = str(getattr(value, "__module__", "")).startswith("kdd_fast")
        if name.startswith("_") and name != "__init__":
            continue
        if ours and inspect.isroutine(value):
            found[name] = arguments(value)
        elif isinstance(value, property):
            found[name] = None
    return {name: value for name, value in sorted(found.items()) if name == "__init__" or not name.startswith("_")}


def flags(command):
    """Return what each flag or argument takes. Arguments are numbered, as only their order matters."""
    found, position = {}, 0
    for parameter in command.params:
        is_option = isinstance(parameter, click.Option)
        position += not is_option
        for name in parameter.opts if is_option else [f"argument {position}"]:
            found[name] = {
                "required": parameter.required,
                "takes_value": not getattr(parameter, "is_flag", False),
                "repeats": parameter.multiple or parameter.nargs == -1,
                "choices": list(getattr(parameter.type, "choices", [])),
            }
    return found


def describe():
    public = {name: getattr(kdd, name) for name in sorted(kdd.__all__)}
    return {
        "functions": {name: arguments(value) for name, value in public.items() if not inspect.isclass(value)},
        "classes": {name: members(value) for name, value in public.items() if inspect.isclass(value)},
        "commands": {"kdd-fast": flags(main)} | {name: flags(command) for name, command in main.commands.items()},
    }


if __name__ == "__main__":
    print(json.dumps(describe()))
