"""The structure factors of a periodic box, averaged over a run's samples.

In a uniform fluid at rest each wavevector evolves alone. The fields only diffuse, and the velocity has two
independent parts, so with P the discrete projector

    S_q = C_q(k̃),    S_a = P_aa U(k̃) + (cos(k_yΔy/2) P_ay)² W(k̃).

U is driven by the random stress and W by the weight of the fields. All come from one small recursion.
"""

from functools import partial

import numpy as np

from fhdpetsc.analysis.box import BoxShells, field_names
from fhdpetsc.case.schema.formula import depends_on
from fhdpetsc.progress import report, task
from fhdpetsc.theory.coverage import starting_flow
from fhdpetsc.theory.discrete.doubling import Accumulation, Powers, probed
from fhdpetsc.theory.discrete.evolution import Span
from fhdpetsc.theory.discrete.flow import adjoint
from fhdpetsc.theory.discrete.mean import MeanHistory
from fhdpetsc.theory.discrete.wavenumbers import Fit, by_probe, side_by_side
from fhdpetsc.theory.discrete.window import MOMENT_MISS, Window
from fhdpetsc.theory.judging.samples import Samples
from fhdpetsc.theory.judging.scatter import Scatter
from fhdpetsc.theory.numerics import matrix_work

# Linear interpolation between this many wavenumbers has a relative error of about 1e-5.
_KNOTS = 2048
_BATCH = 16


class _Waves:
    """A batch of wavenumbers. The state is the fields and the velocities of U and W, each with a probe."""

    def __init__(self, mean: MeanHistory, k: np.ndarray) -> None:
        case, material, y = mean.layer.case, mean.layer.material, mean.layer.column.y[:1]
        profile, fields, dt = mean.start[:, :1], len(mean.start), case.time.step
        self.probes, self.count, self.dtype = np.eye(fields + 2), k.size, float
        spread = k[:, None, None] ** 2 * dt
        diffusion = material.diffusion(profile)
        soret, theta = (
            material.soret_transport(diffusion, profile),
            material.equilibrium_covariance(profile, y, 0.0),
        )
        viscous = material.viscosity(profile) / case.fluid.density * spread
        thermal = material.thermal_energy(profile, y, 0.0)[0] / case.fluid.density

        # Each quantity is its response to the entries of the state and to the random numbers.
        c, v, stress, noise = np.split(np.eye(fields + 3 + len(material.noisy)), np.array([0, 2, 3]) + fields)
        flux = np.sqrt(spread) * (material.flux_amplitudes(diffusion, profile, theta)[..., 0] @ noise)
        decay = spread * (diffusion + soret)[..., 0]
        implicit = np.eye(fields) + (spread * soret[..., 0] if case.time.diffuses_explicitly else decay) / 2
        predicted = c + np.linalg.solve(implicit, flux - decay @ c)
        new_c = predicted + np.linalg.solve(implicit, c - predicted + flux - decay @ (c + predicted) / 2)
        at_the_end = not material.inertial and case.time.corrector == "trapezoidal"
        lift = (
            dt
            / case.fluid.density
            * material.weights(0.0)[None]
            @ (predicted if at_the_end else (c + predicted) / 2)
        )
        force = np.concatenate([np.sqrt(2 * viscous * thermal) * stress, lift], axis=1)
        new_v = ((1 - viscous / 2) * v + force) / (1 + viscous / 2) if material.inertial else force / viscous

        matrix, source = np.split(np.concatenate([new_c, new_v], axis=1), [fields + 2], axis=-1)
        self.sums = Accumulation(Powers(matrix), source @ adjoint(source))
        start = np.zeros(matrix.shape)
        start[:, fields, fields] = thermal * (case.initial.velocity == "equilibrium")
        self.span = Span(
            -1, mean.last, partial(self.sums.after, start, probes=self.probes), lambda: self.sums.powers
        )


def is_velocity(name: str) -> bool:
    return name.startswith("velocity_")


class BoxTheory:
    """`expected` has the shells of each field that the theory covers, and `limits` their means at long times.

    `obstacles` says of each other field why it is not covered. With no noise or no samples all are empty.
    """

    def __init__(self, mean: MeanHistory, samples: Samples) -> None:
        self._mean, self._samples = mean, samples
        case = mean.layer.case
        self._names = field_names(case) if case.noise.amplitude and samples.total else ()
        self.obstacles = {name: cause for name in self._names if (cause := self._obstacle(name))}
        self.expected: dict[str, Scatter] = {}
        self.limits: dict[str, np.ndarray] = {}
        if len(self.obstacles) < len(self._names) and len(box := BoxShells(case)):
            with matrix_work(2):
                totals = self._sum_over_modes(box)
            for name, (average, variance, scale, limit) in zip(self._names, totals, strict=True):
                if name not in self.obstacles:
                    # A shell of n modes holds n/2 independent complex amplitudes.
                    self.expected[name] = Scatter(average, 2 * variance / box.count, 2 * scale / box.count)
                    self.limits[name] = limit

    def _obstacle(self, name: str) -> str | None:
        mean, material = self._mean, self._mean.layer.material
        fluid, is_scalar = material.case.fluid, not is_velocity(name)
        feels_fields = is_scalar or material.has_weight or callable(fluid.kinematic_viscosity)
        if starting_flow(material.case) is not None:
            return "a mean flow"
        if feels_fields and np.ptp(mean.start, axis=1).any():
            return f"a mean {material.fields[np.ptp(mean.start, axis=1).argmax()].name} that is not uniform"
        energy = material.thermal_energy(mean.start, mean.layer.column.y, 0.0)
        feels_noise = not is_scalar or (material.has_heat and material.fields[-1].equilibrium_spectrum)
        if feels_noise and (depends_on(fluid.temperature, "t") or np.ptp(energy)):
            return "a temperature that varies"
        if not is_scalar and material.has_weight and material.noisy and callable(fluid.gravity):
            return "a gravity that varies"
        return None

    def _sum_over_modes(self, box: BoxShells) -> np.ndarray:
        """By field: the shells' mean S, their modes' mean variance and largest scale, and the limit of S."""
        spacing = self._mean.layer.case.grid.spacing
        ends = [end(k) for _, _, k, _ in box.planes(spacing) if k.size for end in (np.min, np.max)]
        knots = np.geomspace(0.99 * min(ends), max(ends), _KNOTS)
        tables = self._tables(knots)

        totals = np.zeros((len(self._names), 4, len(box)))
        with task("summing the structure factors"):
            for z, (shell, share, k, along) in enumerate(box.planes(spacing)):
                report(z / box.axes[2].size)
                *fields, stirred, lifted = (
                    np.array([np.interp(k, knots, row) for row in rows])
                    if rows.any()
                    else np.zeros((4, k.size))
                    for rows in tables
                )
                lifted *= 1 - along[1] * (k * spacing[1] / 2) ** 2
                for axis, own in enumerate(along):
                    coupling = (1 - own) ** 2 if axis == 1 else own * along[1]
                    # Adding the parts' deviations and scales bounds those of their sum from above.
                    fields.append((1 - own) * stirred + coupling * lifted)
                for total, (average, deviation, scale, limit) in zip(totals, fields, strict=True):
                    for row, values in ((0, average), (1, deviation**2), (3, limit)):
                        total[row] += np.bincount(shell, share * values, len(box))
                    np.maximum.at(total[2], shell, scale)
        return totals

    def _tables(self, knots: np.ndarray) -> np.ndarray:
        """For each probe: the time average of one mode, its standard deviation, its scale, and its limit."""
        case, lengths = self._mean.layer.case, self._samples.lengths

        def rows(k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            modes = _Waves(self._mean, k)
            windows = [
                Window(modes, case, self._samples.averaging, length, np.zeros(0, int)) for length in lengths
            ]
            for window in windows:
                window.take(modes.span)
            pooled = self._samples.pooled(
                np.array([each.moments() for each in windows]).transpose(2, 3, 0, 1)
            )
            limit = probed(modes.sums.limit(), modes.probes)
            values = np.log(np.dstack([pooled.mean, np.sqrt(pooled.variance), pooled.scale, limit]))
            return side_by_side(values), np.tile([*MOMENT_MISS, MOMENT_MISS[0]], (k.size, len(values)))

        values = np.exp(Fit(rows, knots, _BATCH).rows(np.arange(knots.size)))
        return by_probe(values, len(self._mean.start) + 2).swapaxes(1, 2)
