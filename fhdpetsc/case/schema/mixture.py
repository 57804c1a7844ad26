"""What ties a case's fields together: cross-diffusion, and the correlations of their random fluxes."""

import numpy as np

from fhdpetsc.case.schema.fields import Field
from fhdpetsc.case.schema.tables import CaseTables

# Round-off can split a double eigenvalue into a pair this far from the real axis.
_NEARLY_REAL = 1e-6
# An eigenvalue of a matrix of correlations is round-off if it is nearer to 0 than this.
NEGLIGIBLE_EIGENVALUE = 1e-10


class Mixture:
    """The constant matrices D and Θ of a case with several solutes."""

    def __init__(self, case: CaseTables) -> None:
        assert case.solute is not None and case.solute.count > 1
        self.diffusion = np.array(case.solute.diffusivity, float)
        self.spectrum = np.zeros(self.diffusion.shape) + np.array(case.solute.equilibrium_spectrum, float)

    @property
    def rates(self) -> np.ndarray:
        """The eigenvalues of D, which are complex only if they are clearly so."""
        rates = np.linalg.eigvals(self.diffusion)
        return rates.real if (np.abs(rates.imag) <= _NEARLY_REAL * np.abs(rates)).all() else rates

    @property
    def noise_covariance(self) -> np.ndarray:
        """DΘ + ΘDᵀ, with no flux for a solute whose own Θ is zero."""
        product, is_noisy = self.diffusion @ self.spectrum, np.diag(self.spectrum) != 0
        return (product + product.T) * np.outer(is_noisy, is_noisy)


def mixture_of(case: CaseTables) -> Mixture | None:
    return Mixture(case) if case.solute and case.solute.count > 1 else None


def linked_groups(*matrices: np.ndarray) -> list[list[int]]:
    """The sets of fields that off-diagonal entries join, directly or through others."""
    links = sum(np.abs(matrix) + np.abs(matrix.T) for matrix in matrices) + np.eye(len(matrices[0])) > 0
    reached = np.linalg.matrix_power(links, len(links))
    return [list(group) for group in sorted({tuple(np.flatnonzero(row).tolist()) for row in reached})]


def coupled_with(field: Field) -> list[int]:
    """The numbers of the fields that cross-diffusion joins to this one, its own included."""
    mixture = mixture_of(field.case)
    groups = linked_groups(mixture.diffusion) if mixture else []
    return next((group for group in groups if field.number in group), [field.number])


def correlations(covariance: np.ndarray) -> np.ndarray:
    """Of a stack of covariances, scaled to a diagonal of ±1. A field with no variance is left unscaled."""
    size = np.sqrt(np.abs(np.diagonal(covariance, axis1=-2, axis2=-1)))
    size = np.where(size > 0, size, 1.0)
    return covariance / size[..., :, None] / size[..., None, :]
