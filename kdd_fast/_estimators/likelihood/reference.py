"""The kdd estimate, which sizes and starts the likelihood fits, and which theirs are held against."""

from dataclasses import dataclass

from ..._summary.binned import Binned
from ..._types import Floats
from ..fourier import kdd
from ..fourier.spectrum import Spectrum, copies
from ..mean import mean_of_residues


@dataclass(frozen=True)
class Reference:
    refit: kdd.Refit
    masses: Floats  # of the data's cells
    passed: Floats  # the share of each frequency that it kept
    freedom: float  # their sum
    mean: Floats | None  # see `mean_of_residues`

    @classmethod
    def of(cls, data: Binned, cov: Floats, bounds: Floats | None) -> "Reference":
        spectrum = Spectrum.of(data)
        refit = kdd.held_out(spectrum, cov, bounds)
        passed = spectrum.seen / refit.curvature(spectrum)
        freedom = float((passed * copies(spectrum.shape)).sum())
        mean = mean_of_residues(data)
        return cls(refit, refit.masses(spectrum, mean), passed, freedom, mean)
