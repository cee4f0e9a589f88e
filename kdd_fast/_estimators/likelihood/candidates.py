"""The table of candidates. To add one, write a function of a `Contest` that returns its fits, and list it here."""

from .contest import Kind
from .joint import mixtures as joint_mixtures
from .joint import sources
from .joint import splines as joint_splines
from .scalar import equal_modes, mixtures, peaks, skewed, splines

# In the order of fitting: the quick ones first, as they tell the slow ones when to stop.
CANDIDATES = (
    Kind(splines.fit, ("auto", "smooth"), (1,)),
    Kind(skewed.fit, ("auto",), (1,)),
    Kind(peaks.fit_one, ("auto",), (1,)),
    Kind(mixtures.fit, ("auto", "mixture"), (1,), stands_unseen=True),
    Kind(peaks.fit_several, ("auto",), (1,)),
    Kind(equal_modes.fit, ("auto",), (1,)),
    Kind(sources.fit_axes, ("auto", "mixture"), (2, 3), stands_unseen=True),
    Kind(sources.fit_rotated, ("auto",), (2, 3)),
    Kind(joint_mixtures.fit_small, ("auto", "mixture"), (2, 3), stands_unseen=True),
    Kind(joint_splines.fit, ("auto", "smooth"), (2, 3)),
    Kind(joint_mixtures.fit_large, ("auto", "mixture"), (2, 3), stands_unseen=True),
)
