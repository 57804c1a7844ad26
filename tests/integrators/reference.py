"""The schemes as docs/method.md states them: dense solves, every coefficient afresh, no shortcut."""

import numpy as np

from fhdpetsc.case.schema.fields import fields_of
from tests.support import Dense

STRESS, STRESS_Z, MASS, START = range(4)
# The draw and the entry that hold each part of the random stress.
STRESS_ENTRIES = {
    (0, 0): (STRESS, 0),
    (1, 1): (STRESS, 1),
    (0, 1): (STRESS, 2),
    (2, 2): (STRESS, 3),
    (0, 2): (STRESS_Z, 0),
    (1, 2): (STRESS_Z, 1),
}


class Staggered:
    """Arrays are indexed [x, y, z]. One that sits on faces along an axis has both ends, so one entry more."""

    def __init__(self, case):
        self.dense, self.grid, self.axes = Dense(case), case.grid, range(case.grid.dim)
        self.cells, self.walls = case.grid.cells, self.dense.walls

    def sample(self, given, *on_faces, **others):
        """A number or a formula at the centres, or on the faces along an axis."""
        lines = [np.arange(n + 1) if a in on_faces else np.arange(n) + 0.5 for a, n in enumerate(self.cells)]
        where = np.meshgrid(*map(np.multiply, lines, self.grid.spacing), indexing="ij")
        at = self.grid.first_centre | dict(zip("xyz", where, strict=False)) | others
        return (given(**at) if callable(given) else given) + np.zeros(where[0].shape)

    def padded(self, field, axis, value_on=lambda wall: None):
        """With a ghost at each end: 2·wall − interior where the wall has a value, or else a mirror."""
        ghosts = [field.take([end], axis) for end in ((0, -1) if self.walls[axis] else (-1, 0))]
        for side, wall in enumerate(self.walls[axis] or ()):
            if value_on(wall) is not None:
                ghosts[side] = 2 * value_on(wall) - ghosts[side]
        return np.concatenate([ghosts[0], field, ghosts[1]], axis)

    def mean(self, field, axis):
        along = field.swapaxes(0, axis)
        return (along[1:] + along[:-1]).swapaxes(0, axis) / 2

    def slope(self, field, axis):
        return np.diff(field, axis=axis) / self.grid.spacing[axis]

    def on_faces(self, field, *axes):
        for axis in axes:
            field = self.mean(self.padded(field, axis), axis)
        return field

    def scaled_on_walls(self, field, axis, factor):
        for end, wall in zip((0, -1), self.walls[axis] or (), strict=False):
            np.moveaxis(field, axis, 0)[end] *= factor(wall)
        return field

    def normals(self, numbers, axes, is_fixed):
        """One entry of a ChosenStream's numbers, on the faces along `axes`."""
        sites = [np.arange(n + (a in axes)) for a, n in enumerate(self.cells)]
        sites = [1 + (i if self.walls[a] else i % self.cells[a]) for a, i in enumerate(sites)]
        values = (numbers if self.grid.dim == 3 else numbers[0]).T[np.ix_(*sites)]
        for axis in axes if is_fixed else ():
            values = self.scaled_on_walls(values, axis, lambda wall: np.sqrt(2) * is_fixed(wall))
        return values

    def unknowns(self, parts):
        flat = [np.delete(part, -1, a).T.ravel() for a, part in enumerate(parts)]
        return np.concatenate(flat)[self.dense.free]

    def parts(self, unknowns):
        blocks = [block.T.reshape(self.cells) for block in self.dense.as_blocks(unknowns)]
        return [np.concatenate([block, block.take([0], a)], a) for a, block in enumerate(blocks)]

    def divergence(self, flux):
        return sum(self.slope(flux(a), a) for a in self.axes)

    def force(self, tensor):
        """The divergence of a tensor that has its diagonal at the centres and the rest on the edges."""
        return self.unknowns(
            self.divergence(lambda b, a=a: self.padded(tensor(a, a), a) if a == b else tensor(a, b))
            for a in self.axes
        )


class Reference:
    """c is [field, x, y, z], and v holds Dense's unknowns. `numbers[n]` are the normals of step n."""

    def __init__(self, case, numbers):
        self.case, self.numbers, self.mesh = case, numbers, Staggered(case)
        self.dense, self.dt, self.rho = self.mesh.dense, case.time.step, case.fluid.density
        self.by_midpoint = case.time.corrector == "midpoint"
        self.white = case.noise.amplitude**2 / (self.dt * case.grid.cell_volume)
        self.n, self.fields = 0, fields_of(case)
        self.solutes = [field for field in self.fields if not field.is_heat]
        self.c = self._each(lambda field: self.mesh.sample(field.initial, t=0.0))
        self.c0, self.v = [c.mean() for c in self.c], self._starting_velocity()

    def _each(self, block_of):
        return np.reshape([block_of(field) for field in self.fields], (-1, *self.mesh.cells))

    def _at(self, given, c, stage=0):
        """A coefficient in the cells."""
        scalars = {field.symbol: c[field.number] for field in self.fields}
        return self.mesh.sample(given, t=(self.n + stage) * self.dt, **scalars)

    def _forcing(self, given, stage=0.5):
        return float(given(t=(self.n + stage) * self.dt)) if callable(given) else given

    def step(self):
        schemes = {"overdamped": self._overdamped, "inertial": self._split, "inertial-unsplit": self._unsplit}
        self.c, self.v = (schemes | {"uniform": self._uniform})[self.case.time.scheme](self.c, self.v)
        self.n += 1

    def _overdamped(self, c, v):
        def flow(c, stage):
            return self.dense.stokes_inverse(0.0, self._eta(c).T) @ self._forces(c, stage)

        v = flow(c, 0)
        cp = self._predicted(c, v)
        if self.by_midpoint:
            v_half = flow((c + cp) / 2, 0.5)
            return self._corrected(c, cp, self._carried((c + cp) / 2, v_half, 0.5)), v_half
        vp = flow(cp, 1)
        return self._corrected(c, cp, (self._carried(c, v, 0) + self._carried(cp, vp, 1)) / 2), vp

    def _split(self, c, v):
        cp, advection = self._predicted(c, v), self._advection(v)
        known = self._viscous(c, v) / 2 + self._forces((c + cp) / 2, 0.5)
        if self.n == 0:
            at_half_step = self._advection((v + self._accelerated(v, c, known + advection)) / 2)
        else:
            at_half_step = 1.5 * advection - 0.5 * self._last_advection
        self._last_advection = advection
        v_new = self._accelerated(v, c, known + at_half_step)
        return self._corrected(c, cp, self._carried_between(c, cp, v, v_new)), v_new

    def _unsplit(self, c, v):
        cp, viscous, forces = self._predicted(c, v), self._viscous(c, v), self._forces(c, 0)
        vp = self._accelerated(v, c, viscous / 2 + forces + self._advection(v))
        if self.by_midpoint:
            advection = self._advection((v + vp) / 2)
        else:
            advection = (self._advection(v) + self._advection(vp)) / 2
        v_new = self._accelerated(v, cp, viscous / 2 + (forces + self._forces(cp, 1)) / 2 + advection)
        return self._corrected(c, cp, self._carried_between(c, cp, v, vp)), v_new

    def _uniform(self, c, v):
        """Returns v½, as users see it, and keeps vⁿ⁺¹ to itself."""
        old = self._at_step if self.n else v
        half_c, half_v, inertia = c, v, 2 * self.rho / self.dt
        for _ in range(200):
            force = inertia * old + self._forces(half_c, 0.5) + self._advection(half_v)
            last_v, half_v = half_v, self.dense.stokes_inverse(inertia, self._eta(half_c).T) @ force
            rate = self._sources(half_c, 0.5, half_c[-1:]) - self._carried(half_c, half_v, 0.5)
            miss = c - half_c + self.dt / 2 * rate
            half_c = half_c + self._increment(half_c, 0.5, miss)
            if abs(miss).max(initial=0) < 1e-14 and abs(half_v - last_v).max() <= 1e-12 * abs(half_v).max():
                self._at_step = 2 * half_v - old
                return 2 * half_c - c, half_v
        raise AssertionError("the reference's plain sweeps do not converge")

    def _starting_velocity(self):
        mesh, given, dense = self.mesh, self.case.initial.velocity, self.dense
        if given == "equilibrium":
            variance = self.white * self.dt * self._thermal_energy(self.c, 0) / self.rho
            v = mesh.unknowns(
                np.sqrt(mesh.on_faces(variance, a)) * mesh.normals(self.numbers[0, START, a], [a], bool)
                for a in mesh.axes
            )
            v -= dense.mean_flows @ (dense.mean_flows.T @ v)
        else:
            v = mesh.unknowns(mesh.sample(0.0 if given == "rest" else given[a], a) for a in mesh.axes)
        return dense.solenoidal @ (dense.solenoidal.T @ v)

    def _eta(self, c):
        return self.rho * self._at(self.case.fluid.kinematic_viscosity, c)

    def _thermal_energy(self, c, stage):
        return self.case.fluid.boltzmann * self._at(self.case.fluid.temperature, c, stage)

    def _viscous(self, c, v):
        return -self.dense.viscous(self._eta(c).T) @ v

    def _accelerated(self, v, c, force):
        """v′ from ρ(v′ − v)/Δt + ∇π = half the viscous force of v′ + force."""
        inertia = self.rho / self.dt
        return self.dense.stokes_inverse(inertia, self._eta(c).T / 2) @ (inertia * v + force)

    def _forces(self, c, stage):
        """The random stress, buoyancy, the user's force and the drag of moving walls."""
        mesh, eta, kT = self.mesh, self._eta(c), self._thermal_energy(c, stage)

        def stress(a, b):
            edge = () if a == b else (a, b)
            numbers = self.numbers[self.n][STRESS_ENTRIES[min(a, b), max(a, b)]]
            variance = (2 if edge else 4) * self.white * mesh.on_faces(eta, *edge) * mesh.on_faces(kT, *edge)
            return np.sqrt(variance) * mesh.normals(numbers, edge, lambda wall: not wall.slip)

        excess = sum((field.expansion * c[field.number] for field in self.fields), start=0 * eta)
        uneven = excess - excess.mean(axis=tuple(mesh.axes[::2]), keepdims=True)
        weight = self.rho * self._forcing(self.case.fluid.gravity, stage) * uneven
        buoyancy = mesh.unknowns(-mesh.on_faces(weight, a) * (a == 1) for a in mesh.axes)
        given, t = self.case.fluid.force or (0.0, 0.0, 0.0), (self.n + stage) * self.dt
        push = self.rho * mesh.unknowns(mesh.sample(given[a], a, t=t) for a in mesh.axes)
        return mesh.force(stress) + buoyancy + push + self._drag(eta, stage)

    def _drag(self, eta, stage):
        """The viscous force on a fluid at rest."""
        mesh = self.mesh

        def stress(a, b):
            if a == b:
                return 0 * eta
            at_rest = mesh.padded(mesh.sample(0.0, a), b, lambda wall: self._forcing(wall.speed[a], stage))
            return mesh.on_faces(eta, a, b) * mesh.slope(at_rest, b)

        return mesh.force(stress)

    def _advection(self, v):
        """−ρ∇·(v ⊗ v)"""
        mesh, parts = self.mesh, self.mesh.parts(v)

        def flux(a, b):
            if a == b:
                return mesh.mean(parts[a], a) ** 2
            return mesh.on_faces(parts[a], b) * mesh.on_faces(parts[b], a)

        return -self.rho * self.case.fluid.advection * mesh.force(flux)

    def _carried(self, c, v, stage):
        """∇·(c u), for u the filtered v."""
        mesh = self.mesh
        if square := self.case.fluid.filter_width**2:
            v = self.dense.stokes_inverse(1.0, square) @ (v + self._drag(mesh.sample(square), stage))
        u = mesh.parts(v)
        return self._each(lambda field: mesh.divergence(lambda a: mesh.on_faces(c[field.number], a) * u[a]))

    def _carried_between(self, c, cp, v, v_end):
        if self.by_midpoint:
            return self._carried((c + cp) / 2, (v + v_end) / 2, 0.5)
        return (self._carried(c, v, 0) + self._carried(cp, v_end, 1)) / 2

    def _predicted(self, c, v):
        """The first pass gives the temperature, which the Soret flux does not alter."""
        cp, carried = c, self._carried(c, v, 0)
        for _ in range(1 + bool(self.case.heat)):
            cp = c + self._increment(c, 0, self.dt * (self._sources(c, 0, (c + cp)[-1:] / 2) - carried))
        return cp

    def _corrected(self, c, cp, carried):
        new, old_sources = cp, self._sources(c, 0, (c + cp)[-1:] / 2)
        for _ in range(1 + bool(self.case.heat)):
            sources = (old_sources + self._sources(cp, 1, (new - (cp - c) / 2)[-1:])) / 2
            new = cp + self._increment(cp, 1, c - cp + self.dt * (sources - carried))
        return new

    def _soret(self, field, c):
        """S_T f(c)"""
        c0, model = self.c0[field.number], self.case.soret.model if self.case.soret else "linear"
        f = {"linear": c, "constant": c0 * (1 - c0), "nonlinear": c * (1 - c), "modified": 1.0}[model]
        return field.soret_coefficient * (f + 0 * c)

    def _imposed_gradient(self):
        """ΔT/H"""
        if self.case.heat:
            ends = [self._on_wall(self.fields[-1])(wall) for wall in self.mesh.walls[1] or ()]
            difference = ends[1] - ends[0] if ends and None not in ends else 0.0
        else:
            difference = self._forcing(self.case.soret.temperature_difference) if self.case.soret else 0.0
        return difference / self.case.grid.size[1]

    def _settling(self, field, c, stage):
        """βmg/k_BT. A face takes the mean of this, not of T."""
        return field.buoyant_mass * self._forcing(self.case.fluid.gravity) / self._thermal_energy(c, stage)

    def _on_wall(self, field):
        return lambda wall: self._forcing(field.on_wall(wall))

    def _matrices(self, c, stage):
        """The diffusivities and Θ of all the fields, each as [row, column, x, y, z]."""
        count, solutes = len(self.fields), len(self.solutes)
        rates, spectra = np.zeros((2, count, count, *self.mesh.cells))
        for n, field in enumerate(self.fields):
            rates[n, n], spectra[n, n] = (
                self._at(field.diffusivity, c),
                self._at(field.equilibrium_spectrum, c),
            )
            if field.is_heat:
                spectra[n, n] *= self._at(self.case.fluid.temperature, c, stage) ** 2
            spectra[n, n] = spectra[n, n].clip(0)
        if solutes > 1:
            rates.T[..., :solutes, :solutes] = np.transpose(self.case.solute.diffusivity)
            spectra.T[..., :solutes, :solutes] = self.case.solute.equilibrium_spectrum
        return rates, spectra

    def _sources(self, c, stage, heat):
        """R + N. With heat, the Soret flux follows the gradient of heat[0]."""
        mesh, in_cells = self.mesh, self._matrices(c, stage)

        def fluxes(a):
            rates, spectra = (np.array([[mesh.on_faces(x, a) for x in row] for row in m]) for m in in_cells)
            warming = self._imposed_gradient() * (a == 1)
            if self.case.heat:
                warming = mesh.slope(mesh.padded(heat[0], a, self._on_wall(self.fields[-1])), a)
            drives, pulls = [], []
            for field in self.fields:
                padded = mesh.padded(c[field.number], a, self._on_wall(field))
                face_c, settling = mesh.mean(padded, a), mesh.on_faces(self._settling(field, c, stage), a)
                pulls.append(self._soret(field, face_c))
                drives.append(mesh.slope(padded, a) + pulls[-1] * warming + (a == 1) * settling * face_c)
            flux = np.einsum("ij...,j...->i...", rates, np.array(drives))
            if self.case.heat:
                rates[:, -1] += np.einsum("ij...,j...->i...", rates, np.array(pulls))
            normals = [mesh.normals(self.numbers[self.n, MASS + 16 * n, a], [a], None) for n in range(len(c))]
            noise = np.sqrt(self.white) * self._coloured(rates, spectra, np.array(normals))
            for field, steady, random in zip(self.fields, flux, noise, strict=True):
                mesh.scaled_on_walls(steady, a, lambda wall, f=field: f.on_wall(wall) is not None)
                mesh.scaled_on_walls(
                    random, a, lambda wall, f=field: np.sqrt(2) * (f.on_wall(wall) is not None)
                )
            return flux + noise

        found = [fluxes(a) for a in mesh.axes] if self.fields else []
        return self._each(lambda field: mesh.divergence(lambda a: found[a][field.number]))

    def _coloured(self, rates, spectra, normals):
        """With the covariance MΘ + ΘMᵀ on each face. Heat keeps its own numbers; the solutes share them."""
        product = np.einsum("ij...,jk...->...ik", rates, spectra)
        covariance = product + product.swapaxes(-1, -2)
        sizes = np.sqrt(np.einsum("...ii->i...", covariance) * (np.einsum("ii...->i...", spectra) > 0))
        noisy = [field.number for field in self.solutes if sizes[field.number].any()]
        if noisy and len(sizes) > 1:
            inverse = np.moveaxis(1 / np.where(sizes > 0, sizes, np.inf), 0, -1)
            scaled = (inverse[..., None] * covariance * inverse[..., None, :])[..., noisy, :]
            values, vectors = np.linalg.eigh(scaled[..., noisy])
            root = vectors * np.sqrt(values)[..., None, :] @ vectors.swapaxes(-1, -2)
            a = np.moveaxis(np.linalg.solve(root, scaled[..., -1:] * bool(self.case.heat))[..., 0], -1, 0)
            shared = normals[-1] - (a * normals[noisy]).sum(0) / (1 + np.sqrt(1 - (a * a).sum(0)))
            normals[noisy] = np.einsum("...ij,j...->i...", root, normals[noisy] + a * shared)
        return sizes * normals

    def _increment(self, c, stage, rhs):
        """(1 − ½Δt L)⁻¹ rhs"""
        if self.case.time.diffusion == "explicit" or not self.fields:
            return rhs
        rates = self._matrices(c, stage)[0]

        def block(row, field):
            n, drift = field.number, self._settling(field, c, stage)
            if self.case.soret and self.case.soret.model in ("linear", "nonlinear"):
                drift = drift + field.soret_coefficient * self._imposed_gradient()
            is_coupled = np.delete(rates[n], n, 0).any() or np.delete(rates[:, n], n, 0).any()
            return self.dense.diffusion(rates[row.number, n].T, -drift.T * (not is_coupled), field.on_wall)

        linear = np.block([[block(row, field) for field in self.fields] for row in self.fields])
        flat = np.linalg.solve(np.eye(c.size) - self.dt / 2 * linear, np.ravel([each.T for each in rhs]))
        return np.array([each.T for each in flat.reshape(-1, *self.mesh.cells[::-1])])
