"""The library's messages in the command line's terms: flags, keys of the model file, and commands."""

import json
from dataclasses import dataclass

from .._messages import At, Call, Message, Option

_FLAGS = {  # by the argument's name, the commands that have a flag of that name
    "method": ("identify", "batch", "demo"),
    "diagonal": ("moments",),
    "window": ("moments",),
    "smooth": ("filter",),
    "threads": ("identify", "moments", "learn", "filter"),
}
_ESTIMATE_KEYS = ("components", "support", "grid", "window", "bandwidth", "eps", "kernel", "criterion", "max_memory")
_LEARN_KEYS = ("terms", "noise_terms", "persistence", "colour", "fixed_noise", "hypotheses")
_KEYS = {
    **{key: f"[estimate] {key}" for key in ("method", *_ESTIMATE_KEYS)},
    **{key: f"[learn] {key}" for key in _LEARN_KEYS},
    "diagonal": "[noise] diagonal",
    "noise_gain": "[model] noise_gain",
    "noise": "[noise]",
    "u": "[columns] u",
    "runs": "[columns] id",
    "start": "[unknowns]",
}
_COMMANDS = {
    "identify": "kdd-fast identify",
    "learn": "kdd-fast learn",
    "estimate_moments": "kdd-fast moments",
    "estimate_noise": "estimate = true under [noise]",
    "filter_states": "kdd-fast filter",
    "rank_families": "--families",
    "fit_family": "--families",
}


@dataclass(frozen=True)
class Wording:
    """The terms of one command. `noise_estimated` says that the model file has estimate = true already."""

    command: str
    noise_estimated: bool = False

    def of(self, message: str) -> str:
        return message.worded(self._part) if isinstance(message, Message) else message

    def _part(self, part: At | Option | Call) -> str:
        if isinstance(part, Option):
            return self._option(part)
        if isinstance(part, Call):
            function = part.name.rpartition(".")[2]
            if function == "estimate_noise" and self.noise_estimated:
                function = "learn"
            return _COMMANDS.get(function, str(part))
        return str(part)

    def _option(self, option: Option) -> str:
        name, value = option.name, option.value
        if self.command in _FLAGS.get(name, ()):
            return f"--{name}" if value is None or value is True else f"--{name} {value}"
        if name not in _KEYS:
            return str(option)
        return _KEYS[name] if value is None else f"{_KEYS[name]} = {json.dumps(value, default=str)}"
