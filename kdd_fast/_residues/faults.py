"""Errors for the steps that a kernel could not use."""

import numpy as np

from .._messages import At, InputError
from .._model.arrays import BETWEEN_STEPS, Arrays
from .._types import Floats
from .scales import rank


class TooLittleDataError(InputError):
    """The rows so far cannot size a grid. More of them might."""


def check_window(arrays: Arrays, start: int, length: int, first_step: int, metric: Floats | None) -> None:
    """Raise for the first value in these rows that is not finite; with `Recipe.metric`, for a lost rank too."""
    for step in range(start, start + length):
        at, between = At((first_step + step,)), step < start + length - 1
        row = {name: np.asarray(a[min(step, len(a) - 1)], float) for name, a in arrays.named().items()}
        seen = ~np.isnan(row["z"][:, 0])
        row |= {"z": row["z"][seen], "H": row["H"][seen], "cov": row["cov"][:, seen][:, :, seen]}
        for name, value in row.items():
            if between or name not in BETWEEN_STEPS:
                label = "samples" if length == 1 and name == "z" else name
                if np.isinf(value).any():
                    raise InputError(
                        f"{label} is infinite ", at, ".", remedy="To mark a measurement as missing, use NaN in z."
                    )
                if name != "u" and np.isnan(value).any():
                    raise InputError(
                        f"{label} is NaN ", at, ", where z is not.", remedy="Mark that step's z as missing (NaN)."
                    )
        if metric is None:
            continue
        n_x, n_w = row["noise_gain"].shape
        if seen.all() and (found := rank(row["H"], metric[: seen.size])) < n_x:
            remedy = "Mark that step's measurement as missing (NaN)." if len(arrays.H) > 1 else ()
            raise InputError(f"H has rank {found} ", at, f" but the state has {n_x} component(s).", remedy=remedy)
        if between and n_w and (found := rank(row["noise_gain"], metric[seen.size :])) < n_w:
            raise InputError(f"noise_gain has rank {found} ", at, f" but {n_w} column(s). It needs full column rank.")
