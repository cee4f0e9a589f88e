"""The private parts of the library that the suite uses, from wherever the measured commit keeps them."""

import os
from importlib.util import find_spec

from kdd_fast._core import threads
from kdd_fast._estimators.fit import Options

if find_spec("kdd_fast._api"):
    from kdd_fast._api.pipeline import Plan, estimate
    from kdd_fast._model.examples import PLANAR_NOISE, Example, mixture_pdf, planar, scalar
    from kdd_fast._residues.log import Log
else:  # release 0.1.0
    from kdd_fast._examples import PLANAR_NOISE, Example, mixture_pdf, planar, scalar
    from kdd_fast._log import Log
    from kdd_fast._pipeline import Plan, estimate

__all__ = ["PLANAR_NOISE", "Example", "Log", "Options", "Plan", "estimate", "mixture_pdf", "planar", "scalar"]


def allow_threads() -> None:
    """Let a forked process use threads. The library will not, but asv forks before any thread pool has started."""
    threads._owner = os.getpid()
