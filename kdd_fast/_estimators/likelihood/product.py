"""What the candidates of independent sources share, on a grid and above three dimensions."""

from collections.abc import Sequence
from math import prod

import numpy as np

from ..._density.base import Density
from ..._density.mixture import MixtureDensity
from ..._density.product import ProductDensity, multiplied_out
from ..._types import Floats
from .blend import Blend
from .constants import NON_GAUSSIAN, ROTATION_COST

AXES, ROTATED = "independent axes", "independent sources"
_MOST_TERMS = 1024  # of a product of mixtures that is given as one mixture


def cost_of(label: str, blends: Sequence[Blend]) -> float:
    """Return by how much a product's score falls short of its log-likelihood."""
    entries = len(blends) * (len(blends) - 1) if label == ROTATED else 0
    return sum(blend.cost for blend in blends) + ROTATION_COST * entries


def all_gaussian(blends: Sequence[Blend]) -> bool:
    """Say whether one joint Gaussian would do as well, which is the plainer answer."""
    return -sum(blend.scores.get("mixture of 1", -np.inf) for blend in blends) < NON_GAUSSIAN


def product_of(sources: Sequence[Density], rows: Floats) -> Density:
    """Return the density of w, given those of the independent entries of `rows @ w`."""
    matrix = np.linalg.inv(rows)
    mixtures = [source for source in sources if isinstance(source, MixtureDensity)]
    if len(mixtures) < len(sources) or prod(len(own.weights) for own in mixtures) > _MOST_TERMS:
        return ProductDensity(sources, matrix)
    return multiplied_out(mixtures, matrix)
