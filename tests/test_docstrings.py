"""Every public name has a NumPy-style docstring that covers its arguments, and every example in one runs."""

import dataclasses
import doctest
import inspect
import re

import pytest

import kdd_fast as kdd


def public_objects():
    for name in sorted(kdd.__all__):
        owner = getattr(kdd, name)
        yield pytest.param(owner, id=name)
        for member, value in inspect.getmembers(owner) if inspect.isclass(owner) else []:
            function = value.fget if isinstance(value, property) else value
            ours = inspect.isroutine(function) and str(getattr(function, "__module__", "")).startswith("kdd_fast")
            if ours and not member.startswith("_"):
                yield pytest.param(value, id=f"{name}.{member}")


def sections(text):
    pieces = re.split(r"^([A-Z][\w ]+)\n-{3,}\n", text, flags=re.MULTILINE)
    return dict(zip(pieces[1::2], pieces[2::2], strict=True))


def described(section):
    """Return the names that head an entry with a description under it."""
    heads = re.findall(r"^(\S[^:\n]*?)(?: :.*)?\n +\S", section, re.MULTILINE)
    return {name.strip("* ") for head in heads for name in head.split(",")}


def omissions(thing):
    text = inspect.getdoc(thing) or ""
    parts, found = sections(text), [] if text else ["a docstring"]
    if isinstance(thing, property) or (inspect.isclass(thing) and issubclass(thing, BaseException)):
        return found
    is_record = dataclasses.is_dataclass(thing) and thing.__dataclass_params__.init
    heading = "Attributes" if is_record else "Parameters"
    signature = inspect.signature(thing)
    names = {name for name in signature.parameters if name != "self" and not name.startswith("_")}
    if inspect.isclass(thing) and not is_record and heading not in parts and "Attributes" in parts:
        return found  # only the package makes one
    listed = described(parts.get(heading, ""))
    found += [f"{name} under {heading}" for name in sorted(names - listed)]
    if not is_record:
        found += [f"no {name} under {heading}" for name in sorted(listed - names)]
    if inspect.isroutine(thing) and signature.return_annotation is not None and "Returns" not in parts:
        found.append("Returns")
    if inspect.isfunction(thing) and "." not in thing.__qualname__ and ">>>" not in parts.get("Examples", ""):
        found.append("Examples")
    return found


@pytest.mark.parametrize("thing", list(public_objects()))
def test_docstring_is_whole_and_true(thing, tmp_path, monkeypatch):
    assert omissions(thing) == []
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), {}, str(thing), None, 0)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(examples).failed == 0


def half_described(z, u) -> float:
    """Return nothing much.

    Parameters
    ----------
    z, steps : array_like
        Two names.
    u : array_like
    """


def test_the_check_sees_omissions():
    assert omissions(half_described) == ["u under Parameters", "no steps under Parameters", "Returns", "Examples"]
