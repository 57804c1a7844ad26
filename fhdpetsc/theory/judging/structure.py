"""The structure factors of a periodic box, averaged over a run's samples.

In a uniform fluid at rest each wavevector evolves alone. δc only diffuses, and the velocity has two
independent parts, so with P the discrete projector

    S_c = ϑ C(k̃),    S_a = (k_BT/ρ) P_aa U(k̃) + ϑ (βgΔt cos(k_yΔy/2) P_ay)² W(k̃).

U is driven by the random stress and W by the weight of δc. C, U and W each come from a 2 × 2 recursion.
"""

from functools import partial

import numpy as np

from fhdpetsc.analysis.box import BoxShells, field_names
from fhdpetsc.progress import report, task
from fhdpetsc.theory.discrete.doubling import Accumulation, Powers
from fhdpetsc.theory.discrete.evolution import Span
from fhdpetsc.theory.discrete.flow import adjoint
from fhdpetsc.theory.discrete.mean import MeanHistory
from fhdpetsc.theory.discrete.wavenumbers import Fit
from fhdpetsc.theory.judging.scatter import Scatter
from fhdpetsc.theory.judging.window import MOMENT_MISS, Samples, Window
from fhdpetsc.theory.numerics import matrix_work

# Linear interpolation between this many wavenumbers has a relative error of about 1e-5.
_KNOTS = 2048
_BATCH = 16


class _Part:
    """C, U or W for a batch of wavenumbers. The state is δc, and the quantity whose square is averaged."""

    def __init__(self, mean: MeanHistory, part: str, k: np.ndarray) -> None:
        self.probe, self.count = np.array([0.0, 1.0]), k.size
        self.dtype = float
        case, material, profile = mean.layer.case, mean.layer.material, mean.start[:1]
        spread = k[:, None] ** 2 * case.time.step
        diffusive = material.diffusivity(profile) * spread
        viscous = material.viscosity(profile) / case.fluid.density * spread

        # Each quantity is its response to the two entries of the state and to one random number.
        c, v, noise = np.eye(3)
        flux = np.sqrt(2 * diffusive) * noise
        if not case.time.diffuses_explicitly:
            new_c = predicted = ((1 - diffusive / 2) * c + flux) / (1 + diffusive / 2)
        else:
            predicted = (1 - diffusive) * c + flux
            new_c = c - diffusive * (c + predicted) / 2 + flux
        at_the_end = not material.inertial and case.time.corrector == "trapezoidal"
        force = (
            np.sqrt(2 * viscous) * noise if part == "U" else predicted if at_the_end else (c + predicted) / 2
        )
        new_v = ((1 - viscous / 2) * v + force) / (1 + viscous / 2) if material.inertial else force / viscous

        step = np.stack([new_c, new_c if part == "C" else new_v], axis=1)
        self.sums = Accumulation(Powers(step[..., :2]), step[..., 2:] @ adjoint(step[..., 2:]))
        start = np.zeros((k.size, 2, 2))
        start[:, 1, 1] = part == "U" and case.initial.velocity == "equilibrium"
        self.span = Span(-1, mean.last, partial(self.sums.after, start, probe=self.probe), self.sums.powers)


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
        mean, layer = self._mean, self._mean.layer
        material, is_velocity = layer.material, name != "concentration"
        feels_c = material.weight or callable(layer.case.fluid.kinematic_viscosity)
        if mean.flow:
            return "a mean flow"
        if np.ptp(mean.start) and (feels_c or not is_velocity):
            return "a mean concentration that is not uniform"
        if is_velocity and (
            material.changes_with_time or np.ptp(material.thermal_energy(layer.column.y, 0.0))
        ):
            return "a temperature that varies"
        return None

    def _sum_over_modes(self, box: BoxShells) -> np.ndarray:
        """By field: the shells' mean S, their modes' mean variance and largest scale, and the limit of S."""
        layer, material = self._mean.layer, self._mean.layer.material
        case, spacing = layer.case, layer.case.grid.spacing
        theta = material.equilibrium_spectrum(self._mean.start)[0]
        thermal = material.thermal_energy(layer.column.y, 0.0)[0] / case.fluid.density
        lift = theta * (material.weight / case.fluid.density * layer.dt) ** 2

        ends = [end(k) for _, _, k, _ in box.planes(spacing) if k.size for end in (np.min, np.max)]
        knots = np.geomspace(0.99 * min(ends), max(ends), _KNOTS)
        sizes = {"C": theta, "U": thermal, "W": lift}
        tables = {part: size * self._table(part, knots) for part, size in sizes.items() if size}

        totals = np.zeros((len(self._names), 4, len(box)))
        with task("summing the structure factors"):
            for z, (shell, share, k, along) in enumerate(box.planes(spacing)):
                report(z / box.axes[2].size)
                parts = dict.fromkeys(sizes, np.zeros((4, k.size)))
                parts |= {
                    part: np.array([np.interp(k, knots, row) for row in rows])
                    for part, rows in tables.items()
                }
                fields, lifted = [parts["C"]], parts["W"] * (1 - along[1] * (k * spacing[1] / 2) ** 2)
                for axis, own in enumerate(along):
                    coupling = (1 - own) ** 2 if axis == 1 else own * along[1]
                    # Adding the parts' deviations and scales bounds those of their sum from above.
                    fields.append((1 - own) * parts["U"] + coupling * lifted)
                for total, (average, deviation, scale, limit) in zip(totals, fields, strict=True):
                    for row, values in ((0, average), (1, deviation**2), (3, limit)):
                        total[row] += np.bincount(shell, share * values, len(box))
                    np.maximum.at(total[2], shell, scale)
        return totals

    def _table(self, part: str, knots: np.ndarray) -> np.ndarray:
        """Rows: the time average of one mode, its standard deviation, its scale, and its limit."""
        case, lengths = self._mean.layer.case, self._samples.lengths

        def rows(k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            modes = _Part(self._mean, part, k)
            windows = [Window(modes, case, length, np.zeros(0, int)) for length in lengths]
            for window in windows:
                window.take(modes.span)
            pooled = self._samples.pooled(np.array([each.moments() for each in windows]).transpose(2, 0, 1))
            values = [pooled.mean, np.sqrt(pooled.variance), pooled.scale, modes.sums.limit()[:, 1, 1]]
            return np.log(values).T, np.tile([*MOMENT_MISS, MOMENT_MISS[0]], (k.size, 1))

        return np.exp(Fit(rows, knots, _BATCH).rows(np.arange(knots.size))).T
