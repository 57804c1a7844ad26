"""A case's coefficients and the drift of its solutes, as functions of the fields, y and t.

The fields' values q have the shape (fields, points). Matrices between fields are (fields, fields, points).
"""

import numpy as np

from fhdpetsc.analysis.signal import OF_SIGNAL, subjects
from fhdpetsc.case import Case, Formula
from fhdpetsc.case.consistency.coefficients import NEGATIVE_NOISE
from fhdpetsc.case.schema.fields import fields_of, has_barodiffusion, has_weight, signal_of
from fhdpetsc.case.schema.formula import depends_on, evaluate
from fhdpetsc.case.schema.mixture import NEGLIGIBLE_EIGENVALUE, correlations, mixture_of
from fhdpetsc.case.schema.schedule import at_time
from fhdpetsc.errors import InputError
from fhdpetsc.theory.forcing import Forcing

# Relative step of the centred difference that gives χ′ and ν′. Its error and round-off are both near 1e-10.
_NUDGE = 1e-5
_NO_STEADY_PROFILE = "no steady mean profile was found on which the coefficients stay positive"
MaybeProfile = np.ndarray | None


def filled(coefficient: float | Formula, shape: tuple[int, ...], **at: np.ndarray | float) -> np.ndarray:
    return np.full(shape, evaluate(coefficient, **at), dtype=float)


def contrasts(case: Case) -> np.ndarray:
    """For each of `subjects`, a row with its factor for each field."""
    names, given = [field.name for field in fields_of(case)], signal_of(case)
    rows = [given if prefix == OF_SIGNAL else {name: 1.0} for prefix, name in subjects(case).items()]
    return np.array([[row.get(name, 0.0) for name in names] for row in rows]).reshape(len(rows), len(names))


def field_probes(case: Case) -> tuple[list[int], np.ndarray]:
    """For each field, the row of `contrasts` that has it alone, and the factor that this puts on its S."""
    factors = contrasts(case)
    rows = list(range(len(factors) - factors.shape[1], len(factors)))
    return rows, np.diag(factors[rows]) ** 2


def _root_of_correlations(matrices: np.ndarray, has_heat: bool) -> np.ndarray:
    """The root that a run takes. Any would do, but that two stages of a step share their random numbers.

    It is [[C^½ (1 − aaᵀ)^½, C^½ a], [0, 1]], where C is the solutes' block, and C^½ a their column with heat.
    """
    own = slice(matrices.shape[-1] - has_heat)
    values, vectors = np.linalg.eigh(matrices[:, own, own])
    roots = np.sqrt(np.where(values > NEGLIGIBLE_EIGENVALUE, values, np.inf))[:, None]
    root = np.tile(np.eye(matrices.shape[-1]), (len(matrices), 1, 1))
    root[:, own, own] = vectors * (values[:, None] / roots) @ vectors.swapaxes(1, 2)
    if has_heat:
        a = vectors / roots @ vectors.swapaxes(1, 2) @ matrices[:, own, -1:]
        if ((rest := 1 - a.swapaxes(1, 2) @ a) < -1e-8).any():
            raise InputError(f"on the mean profile, {NEGATIVE_NOISE}")
        root[:, own, -1:] = shared = root[:, own, own] @ a
        root[:, own, own] -= shared @ a.swapaxes(1, 2) / (1 + np.sqrt(rest.clip(0)))
    return root


class Material:
    """The flux of field i is −Σⱼ Dᵢⱼ Gⱼ, with G = ∇q + soret(q) ∇T + settling · q ŷ. The heat's G is ∇T.

    `noisy` lists the fields that have a random flux.
    """

    def __init__(self, case: Case, starting_means: np.ndarray) -> None:
        self.case, self.fields = case, (fields := fields_of(case))
        self.height, self.inertial = case.grid.size[1], case.time.traits.has_inertia
        self.has_heat, self.has_weight = case.heat is not None, has_weight(case)
        self.has_barodiffusion = has_barodiffusion(case)
        self.contrasts, self.starting_means = contrasts(case), starting_means
        self._symbols = [field.symbol for field in fields]
        self.forcing = Forcing(case, self.named(starting_means[:, None]))
        self.changes_with_time = bool(self.forcing.formulas)
        self.why_unsteady = next(
            (f"{key} changes in time" for key in self.forcing.formulas), _NO_STEADY_PROFILE
        )

        self._expansions = np.array([field.expansion for field in fields])
        self._buoyant_masses = np.array([field.buoyant_mass for field in fields])
        self._diffusivities = [field.diffusivity for field in fields]
        self._spectra = [field.equilibrium_spectrum for field in fields]
        self.noisy = [field.number for field in fields if field.equilibrium_spectrum]
        self.diffusion_varies = any(map(callable, self._diffusivities))
        # The constant entries of D and Θ. Those on the diagonal are replaced wherever they are used.
        self._identity = np.eye(len(fields))
        self.cross_diffusion, self._cross_spectrum = self._identity.copy(), self._identity.copy()
        if mixture := mixture_of(case):
            solutes = (slice(len(mixture.diffusion)),) * 2
            self.cross_diffusion[solutes], self._cross_spectrum[solutes] = mixture.diffusion, mixture.spectrum

        # soret(q) is a polynomial: constant + linear · q + quadratic · q².
        factors = np.array(
            [field.soret_factor(mean) for field, mean in zip(fields, starting_means, strict=True)]
        )
        self._constant, self.linear_soret, self._quadratic = factors.reshape(-1, 3, 1).swapaxes(0, 1)
        self.feels_heat = self.has_heat and bool(factors.any())
        self._feeds = np.abs(self.cross_diffusion) / np.diag(self.cross_diffusion)[:, None]
        if self.feels_heat:
            self._feeds[:, -1:] += self._feeds @ np.abs(self.soret(starting_means[:, None]))

    def named(self, q: np.ndarray) -> dict[str, np.ndarray]:
        """The fields as formulas call them."""
        return dict(zip(self._symbols, q, strict=True))

    def felt(self, sizes: np.ndarray) -> np.ndarray:
        """Roughly how much each field moves, if each is moved by its size and drags the others along."""
        return (self._feeds * sizes[..., None, :]).max(axis=-1, initial=0)

    def start_and_limit(self, given: np.ndarray, steady: MaybeProfile) -> tuple[np.ndarray, MaybeProfile]:
        """The mean's start, and its limit or None. `steady` is the profile that is steady at t = 0."""
        if (start := steady if self.case.initial.steady else given) is None:
            raise InputError(f"initial.steady: {_NO_STEADY_PROFILE}")
        return start, None if self.changes_with_time else steady

    def weights(self, t: float) -> np.ndarray:
        """ρβg of each field."""
        return self.case.fluid.density * self._expansions * at_time(self.case.fluid.gravity, t)

    def soret(self, q: np.ndarray) -> np.ndarray:
        return self._constant + (self.linear_soret + self._quadratic * q) * q

    def soret_slope(self, q: np.ndarray) -> np.ndarray:
        return self.linear_soret + 2 * self._quadratic * q

    def settling(self, q: np.ndarray, y: np.ndarray, t: float, gravity_time: float) -> np.ndarray:
        """βmg/k_BT, the inverse length of barodiffusion."""
        if not self.has_barodiffusion:
            return np.zeros(q.shape)
        weights = self._buoyant_masses * at_time(self.case.fluid.gravity, gravity_time)
        return weights[:, None] / self.thermal_energy(q, y, t)

    def cooling(self, q: np.ndarray, y: np.ndarray, t: float) -> np.ndarray | None:
        """∂ ln(settling)/∂T, or None if barodiffusion does not follow the heat."""
        fluid = self.case.fluid
        if not (self.has_barodiffusion and fluid.follows_heat):
            return None
        slope = self._slopes(fluid.temperature, q, y=y, t=t, **self.case.grid.first_centre)[-1]
        return -fluid.boltzmann * slope / self.thermal_energy(q, y, t)

    def thermal_energy(self, q: np.ndarray, y: np.ndarray, t: float) -> np.ndarray:
        fluid = self.case.fluid
        values = filled(fluid.temperature, y.shape, y=y, t=t, **self.case.grid.first_centre, **self.named(q))
        if not (valid := np.isfinite(values) & (values >= 0)).all():
            first = np.argmin(valid)
            raise InputError(f"fluid.temperature is {values[first]:g} at y = {y[first]:g}, t = {t:g}")
        return fluid.boltzmann * values

    def viscosity(self, q: np.ndarray) -> np.ndarray:
        fluid = self.case.fluid
        return fluid.density * self._positive("fluid.kinematic_viscosity", fluid.kinematic_viscosity, q)

    def viscosity_slopes(self, q: np.ndarray) -> np.ndarray:
        return self.case.fluid.density * self._slopes(self.case.fluid.kinematic_viscosity, q)

    def diffusivities(self, q: np.ndarray) -> np.ndarray:
        """The diagonal of D."""
        values = np.empty(q.shape)
        for field, coefficient in zip(self.fields, self._diffusivities, strict=True):
            values[field.number] = self._positive(f"{field.table}.diffusivity", coefficient, q)
        return values

    def mixing_time(self, q: np.ndarray) -> float:
        """Roughly how long the slowest field takes to diffuse across the layer."""
        return self.height**2 / self.diffusivities(q).max(axis=1).min()

    def diffusivity_slopes(self, q: np.ndarray) -> np.ndarray:
        """∂Dᵢᵢ/∂qⱼ. The other entries of D are constant."""
        return np.array([self._slopes(coefficient, q) for coefficient in self._diffusivities])

    def diffusion(self, q: np.ndarray) -> np.ndarray:
        return self._with_diagonal(self.cross_diffusion, self.diffusivities(q))

    def equilibrium_covariance(self, q: np.ndarray, y: np.ndarray, t: float) -> np.ndarray:
        """Θ."""
        own = np.empty(q.shape)
        for number, coefficient in enumerate(self._spectra):
            own[number] = evaluate(coefficient, **self.named(q))
        if not (valid := np.isfinite(own).all(axis=0)).all():
            raise InputError(f"solute.equilibrium_spectrum is not finite at {self._place(q, valid)}")
        if self.has_heat:
            own[-1] *= (self.thermal_energy(q, y, t) / self.case.fluid.boltzmann) ** 2
        return self._with_diagonal(self._cross_spectrum, np.maximum(own, 0))

    def soret_transport(self, diffusion: np.ndarray, q: np.ndarray) -> np.ndarray:
        """K, the part of M = D + K that takes ∇T to the solutes' fluxes."""
        matrix = np.zeros(diffusion.shape)
        if self.feels_heat:
            matrix[:, -1] = (diffusion * self.soret(q)).sum(axis=1)
        return matrix

    def flux_amplitudes(self, diffusion: np.ndarray, q: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """A root of the random fluxes' covariance MΘ + ΘMᵀ, with a column for each of `noisy`.

        A field has no flux where its own Θ is zero.
        """
        product = np.einsum("ijp,jkp->pik", diffusion + self.soret_transport(diffusion, q), theta)
        has_flux = np.einsum("iip->pi", theta) > 0
        covariance = (product + product.swapaxes(1, 2)) * has_flux[:, None] * has_flux[..., None]
        covariance = covariance[:, self.noisy][..., self.noisy]
        root = np.sqrt(np.einsum("pii->pi", covariance).clip(0))[..., None]
        if len(self.noisy) > 1:
            root = root * _root_of_correlations(correlations(covariance), self.fields[self.noisy[-1]].is_heat)
        amplitudes = np.zeros((len(q), len(self.noisy), q.shape[1]))
        amplitudes[self.noisy] = root.transpose(1, 2, 0)
        return amplitudes

    def _with_diagonal(self, matrix: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
        return np.where(self._identity[..., None], diagonal, matrix[..., None])

    def _place(self, q: np.ndarray, valid: np.ndarray) -> str:
        return ", ".join(f"{name} = {values[valid.argmin()]:g}" for name, values in self.named(q).items())

    def _positive(self, key: str, coefficient: float | Formula, q: np.ndarray) -> np.ndarray:
        if not callable(coefficient):
            return np.full(q.shape[1:], coefficient)
        values = filled(coefficient, q.shape[1:], **self.named(q))
        if not (valid := np.isfinite(values) & (values > 0)).all():
            raise InputError(
                f"{key} must be positive, but is {values[valid.argmin()]:g} at {self._place(q, valid)}, "
                "which the mean profile reaches"
            )
        return values

    def _slopes(
        self, coefficient: float | Formula, q: np.ndarray, **others: np.ndarray | float
    ) -> np.ndarray:
        """Its derivative by each field."""
        slopes, at = np.zeros(q.shape), self.named(q) | others
        for slope, name, c in zip(slopes, self._symbols, q, strict=True):
            if depends_on(coefficient, name):
                nudge = _NUDGE * np.maximum(np.abs(c), 1e-3 * (np.abs(c).max() or 1.0))
                below, own, above = (
                    filled(coefficient, c.shape, **at | {name: c + side * nudge}) for side in (-1, 0, 1)
                )
                # At the edge of the formula's domain only one side exists.
                one_sided = np.where(np.isfinite(above), above - own, own - below)
                slope[:] = np.where(np.isfinite(above - below), (above - below) / 2, one_sided) / nudge
        return slopes
