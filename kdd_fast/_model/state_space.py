"""A model from a SciPy or python-control `StateSpace`."""

from typing import Any

import numpy as np

from .._messages import Call, InputError


def matrices_of(system: Any) -> dict[str, Any]:
    """Return F, H and G of a discrete system."""
    scipy = type(system).__module__.startswith("scipy")
    if not all(hasattr(system, name) for name in ("A", "B", "C", "D", "dt")):
        convert = Call("system.to_ss()" if scipy else "control.ss(system)")
        raise InputError(
            f"system must be a StateSpace of SciPy or python-control, not {type(system).__name__}.",
            remedy=["Convert a transfer function with ", convert, "; w then drives its states."],
        )
    if not system.dt:  # continuous is None in SciPy and 0 in python-control, where None is undecided
        state = "has no time base" if system.dt is None and not scipy else "is continuous"
        sample = Call("system.to_discrete(dt)" if scipy else "system.sample(dt)")
        raise InputError(
            f"The system {state} (dt={system.dt}), and a log needs a discrete one.",
            remedy=["Sample it at the log's step with ", sample, "; or, if it is already discrete, build it with dt=."],
        )
    if np.any(system.D):
        raise InputError(
            f"The system has a feedthrough D = {np.asarray(system.D).tolist()}, and the model has none.",
            remedy="Build it with D = 0, and identify from z - u @ D.T in place of z.",
        )
    return {"F": system.A, "H": system.C, "G": system.B if np.any(system.B) else None}
