"""How the values of w enter a residue: one alone, or with fewer sensors than states a sum of several."""

from dataclasses import dataclass

import numpy as np

from .._base.grid import Lattice
from .._types import Floats


@dataclass(frozen=True)
class OneValue:
    """The residue is w plus sensor noise."""

    count = 1

    def in_cells(self, grid: Lattice) -> "OneValue":
        return self

    def of_axis(self, axis: int) -> "OneValue":
        return self

    def matches(self, other: "Loadings") -> bool:
        return isinstance(other, OneValue)

    def cov_of_w(self, cov: Floats) -> Floats:
        return cov

    def frequencies_of_w(self, t: Floats) -> Floats:
        return t


@dataclass(frozen=True)
class SeveralValues:
    """Residue k is `sum_j matrices[j] @ w[k + j]` plus sensor noise.

    The matrices sum to the identity, so that a residue has w's mean and units.
    """

    matrices: Floats  # (count, d, d)

    @property
    def count(self) -> int:
        """The number of values of w in a residue."""
        return len(self.matrices)

    @property
    def mixes_axes(self) -> bool:
        return bool((self.matrices * (1 - np.eye(self.matrices.shape[1]))).any())

    def in_cells(self, grid: Lattice) -> "SeveralValues":
        """Return the loadings for a w and residues that are both measured in a grid's cells."""
        return SeveralValues(grid.inverse @ self.matrices @ grid.matrix)

    def of_axis(self, axis: int) -> "SeveralValues":
        """Return the loadings of one axis, which must not mix with the others."""
        return SeveralValues(self.matrices[:, [axis]][:, :, [axis]])

    def matches(self, other: "Loadings") -> bool:
        """Say whether residues with these loadings and the others can be pooled."""
        if not isinstance(other, SeveralValues) or self.matrices.shape != other.matrices.shape:
            return False
        return np.allclose(self.matrices, other.matrices, rtol=1e-6, atol=0)

    def cov_of_w(self, cov: Floats) -> Floats:
        """Return w's covariance, given that of the sum."""
        return np.linalg.solve(sum(np.kron(matrix, matrix) for matrix in self.matrices), cov.ravel()).reshape(cov.shape)

    def frequencies_of_w(self, t: Floats) -> Floats:
        """Return the frequencies of w that show at the residues' frequencies `t`: `(count * m, d)` for `(m, d)`."""
        return (t @ self.matrices).reshape(-1, t.shape[1])


Loadings = OneValue | SeveralValues
