"""The schemes as docs/method.md states them: dense solves, every coefficient afresh, no shortcut."""

import numpy as np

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
        return (np.delete(field, 0, axis) + np.delete(field, -1, axis)) / 2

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
        for axis in axes:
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
    """c is an array [x, y, z], and v holds Dense's unknowns. `numbers[n]` are the normals of step n."""

    def __init__(self, case, numbers):
        self.case, self.numbers, self.mesh = case, numbers, Staggered(case)
        self.dense, self.dt, self.rho = self.mesh.dense, case.time.step, case.fluid.density
        self.by_midpoint = case.time.corrector == "midpoint"
        self.white = case.noise.amplitude**2 / (self.dt * case.grid.cell_volume)
        self.n, self.c = 0, self.mesh.sample(case.initial.concentration)
        self.c0, self.v = self.c.mean(), self._starting_velocity()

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
            return self._corrected(c, cp, self._carried((c + cp) / 2, v_half)), v_half
        vp = flow(cp, 1)
        return self._corrected(c, cp, (self._carried(c, v) + self._carried(cp, vp)) / 2), vp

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
            miss = c - half_c + self.dt / 2 * (self._sources(half_c, 0.5) - self._carried(half_c, half_v))
            half_c = half_c + self._increment(half_c, 0.5, miss)
            if abs(miss).max() < 1e-14 and abs(half_v - last_v).max() <= 1e-12 * abs(half_v).max():
                self._at_step = 2 * half_v - old
                return 2 * half_c - c, half_v
        raise AssertionError("the reference's plain sweeps do not converge")

    def _starting_velocity(self):
        mesh, given, dense = self.mesh, self.case.initial.velocity, self.dense
        if given == "equilibrium":
            variance = self.white * self.dt * self._thermal_energy(0) / self.rho
            v = mesh.unknowns(
                np.sqrt(mesh.on_faces(variance, a)) * mesh.normals(self.numbers[0, START, a], [a], bool)
                for a in mesh.axes
            )
            v -= dense.mean_flows @ (dense.mean_flows.T @ v)
        else:
            v = mesh.unknowns(mesh.sample(0.0 if given == "rest" else given[a], a) for a in mesh.axes)
        return dense.solenoidal @ (dense.solenoidal.T @ v)

    def _eta(self, c):
        return self.rho * self.mesh.sample(self.case.fluid.kinematic_viscosity, c=c)

    def _thermal_energy(self, stage):
        fluid = self.case.fluid
        return fluid.boltzmann * self.mesh.sample(fluid.temperature, t=(self.n + stage) * self.dt)

    def _viscous(self, c, v):
        return -self.dense.viscous(self._eta(c).T) @ v

    def _accelerated(self, v, c, force):
        """v′ from ρ(v′ − v)/Δt + ∇π = half the viscous force of v′ + force."""
        inertia = self.rho / self.dt
        return self.dense.stokes_inverse(inertia, self._eta(c).T / 2) @ (inertia * v + force)

    def _forces(self, c, stage):
        """The random stress, buoyancy and the drag of moving walls."""
        mesh, eta, kT = self.mesh, self._eta(c), self._thermal_energy(stage)

        def stress(a, b):
            edge = () if a == b else (a, b)
            numbers = self.numbers[self.n][STRESS_ENTRIES[min(a, b), max(a, b)]]
            variance = (2 if edge else 4) * self.white * mesh.on_faces(eta, *edge) * mesh.on_faces(kT, *edge)
            return np.sqrt(variance) * mesh.normals(numbers, edge, lambda wall: not wall.slip)

        uneven = c - c.mean(axis=tuple(mesh.axes[::2]), keepdims=True)
        weight = self.rho * self.case.solute.expansion * self.case.fluid.gravity * uneven
        buoyancy = mesh.unknowns(-mesh.on_faces(weight, a) * (a == 1) for a in mesh.axes)
        return mesh.force(stress) + buoyancy + self._drag(eta)

    def _drag(self, eta):
        """The viscous force on a fluid at rest."""
        mesh = self.mesh

        def stress(a, b):
            if a == b:
                return 0 * eta
            at_rest = mesh.padded(mesh.sample(0.0, a), b, lambda wall: wall.speed[a])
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

    def _carried(self, c, v):
        """∇·(c u), for u the filtered v."""
        mesh = self.mesh
        if square := self.case.fluid.filter_width**2:
            v = self.dense.stokes_inverse(1.0, square) @ (v + self._drag(mesh.sample(square)))
        u = mesh.parts(v)
        return mesh.divergence(lambda a: mesh.on_faces(c, a) * u[a])

    def _carried_between(self, c, cp, v, v_end):
        if self.by_midpoint:
            return self._carried((c + cp) / 2, (v + v_end) / 2)
        return (self._carried(c, v) + self._carried(cp, v_end)) / 2

    def _predicted(self, c, v):
        return c + self._increment(c, 0, self.dt * (self._sources(c, 0) - self._carried(c, v)))

    def _corrected(self, c, cp, carried):
        sources = (self._sources(c, 0) + self._sources(cp, 1)) / 2
        return cp + self._increment(cp, 1, c - cp + self.dt * (sources - carried))

    def _soret(self, c):
        """S_T f(c) ΔT/H, and the factor of its term f = c."""
        if not (soret := self.case.soret):
            return 0.0, 0.0
        f = {"linear": c, "constant": self.c0 * (1 - self.c0), "nonlinear": c * (1 - c)}[soret.model]
        strength = soret.coefficient * soret.temperature_difference / self.case.grid.size[1]
        return strength * f, strength * (soret.model != "constant")

    def _settling(self, stage):
        """βmg/k_BT. A face takes the mean of this, not of T."""
        solute = self.case.solute
        weight = solute.expansion * (solute.molecular_mass or 0.0) * self.case.fluid.gravity
        return weight / self._thermal_energy(stage)

    def _sources(self, c, stage):
        """R + N"""
        mesh, solute = self.mesh, self.case.solute
        chi, theta = (mesh.sample(given, c=c) for given in (solute.diffusivity, solute.equilibrium_spectrum))

        def is_open(wall):
            return wall.fixed_value is not None

        def flux(a):
            padded = mesh.padded(c, a, lambda wall: wall.fixed_value)
            drive, face_c, face_chi = mesh.slope(padded, a), mesh.mean(padded, a), mesh.on_faces(chi, a)
            if a == 1:
                drive += self._soret(face_c)[0] + mesh.on_faces(self._settling(stage), a) * face_c
            size = np.sqrt(2 * self.white * face_chi * mesh.on_faces(theta.clip(0), a))
            noise = size * mesh.normals(self.numbers[self.n, MASS, a], [a], is_open)
            return mesh.scaled_on_walls(face_chi * drive, a, is_open) + noise

        return mesh.divergence(flux)

    def _increment(self, c, stage, rhs):
        """(1 − ½Δt L)⁻¹ rhs"""
        if self.case.time.diffusion == "explicit":
            return rhs
        chi = self.mesh.sample(self.case.solute.diffusivity, c=c)
        linear = self.dense.diffusion(chi.T, -(self._soret(c)[1] + self._settling(stage)).T)
        return np.linalg.solve(np.eye(c.size) - self.dt / 2 * linear, rhs.T.ravel()).reshape(c.T.shape).T
