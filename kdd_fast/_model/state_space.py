"""A model from a SciPy or python-control `StateSpace`."""

from typing import Any

import numpy as np

from .._messages import InputError


def matrices_of(system: Any) -> dict[str, Any]:
    """Return F, H and G of a discrete system."""
    scipy = type(system).__module__.startswith("scipy")
    if not all(hasattr(system, name) for name in ("A", "B", "C", "D", "dt")):
        raise InputError(
            f"system must be a StateSpace of SciPy or python-control, not {type(system).__name__}. Convert a transfer "
            f"function with {'system.to_ss()' if scipy else 'control.ss(system)'}; w then drives its states."
        )
    if not system.dt:  # continuous is None in SciPy and 0 in python-control, where None is undecided
        state = "has no time base" if system.dt is None and not scipy else "is continuous"
        raise InputError(
            f"The system {state} (dt={system.dt}), and a log needs a discrete one. Sample it at the log's step with "
            f"system.{'to_discrete' if scipy else 'sample'}(dt); or, if its matrices are already discrete, build it "
            "with dt=."
        )
    if np.any(system.D):
        raise InputError(
            f"The system has a feedthrough D = {np.asarray(system.D).tolist()}, and the model has none. Build it with "
            "D = 0, and identify from z - u @ D.T in place of z."
        )
    return {"F": system.A, "H": system.C, "G": system.B if np.any(system.B) else None}
