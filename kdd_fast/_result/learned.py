"""What `learn` found, beside the two densities."""

from dataclasses import dataclass, field
from typing import Literal

from .._filter.noises import Noises
from .._types import Floats, Ints

Statement = Literal["none", "guide", "fixed"]  # what the user's `noise` was


@dataclass(frozen=True, eq=False, kw_only=True)
class Learned:
    """The model that `learn` chose.

    Attributes
    ----------
    description : list of str
        What it chose, in plain words.
    Q, R : ndarray, (n_w, n_w) and (n_z, n_z)
        The covariances of w and v that are best for a plain Kalman filter of the model as it was given: those of the
        Gaussian maximum-likelihood fit. With stated sigmas, `R` is for a row with the usual ones.
    transition, noise_transition : ndarray, (K, K), or None
        If terms last, the chance that term i of `Estimate.density`, or of `noise_density`, is followed by term j.
    process_rho, noise_rho : ndarray, (n_w,) and (n_z,)
        The correlation from step to step of each component of w, and of the part of each sensor's noise that drifts.
        It is zero where there is no colour.
    process_time, noise_time : ndarray, (n_w,) and (n_z,)
        The same as time constants, in steps.
    unknowns, unknown_errors : dict of str to float
        The model's own parameters, and their standard errors.
    outliers : ndarray of int
        The rows with a reading so far out that it was set aside.
    """

    description: list[str]
    Q: Floats
    R: Floats
    transition: Floats | None
    noise_transition: Floats | None
    process_rho: Floats
    noise_rho: Floats
    process_time: Floats
    noise_time: Floats
    unknowns: dict[str, float]
    unknown_errors: dict[str, float]
    outliers: Ints
    _statement: Statement = field(repr=False)
    _noises: Noises = field(repr=False)  # with v in the units of the guide, if there was one
    _guarded: Noises = field(repr=False)  # the same with a term for glitches
    _gaussian: Noises = field(repr=False)
