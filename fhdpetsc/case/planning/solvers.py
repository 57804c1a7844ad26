"""Which solver each system of a case gets. The run, its log, `check` and the memory model all ask here."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from fhdpetsc.case.schema.fields import fields_of, has_barodiffusion
from fhdpetsc.case.schema.tables import CaseTables
from fhdpetsc.case.schema.values import AXES
from fhdpetsc.case.wording import listed
from fhdpetsc.errors import InputError

# From the leanest to the most general.
PATHS = {
    "fourier": "direct: FFTs along x and z, banded solves along y",
    "fourier-preconditioned": "Krylov, preconditioned by the direct solver on the lateral means",
    "unpreconditioned": "Krylov with no preconditioner",
    "fieldsplit": "Krylov, by default with a Schur split and multigrid",
}


@dataclass(frozen=True)
class SolverChoice:
    """`options` are PETSc's, by their lower-case names with no dash."""

    case: CaseTables
    options: Mapping[str, str] = field(default_factory=dict)

    def path_of(self, prefix: str, varies: bool) -> str:
        """For the system with this prefix, whose coefficients may vary. Raises InputError for bad options."""
        case = self.case
        if case.solver.method == "fieldsplit" or case.boundary.walls(0) or case.boundary.walls(2):
            return "fieldsplit"
        method, preconditioner = (self.options.get(prefix + name) for name in ("ksp_type", "pc_type"))
        if preconditioner not in (None, "python", "none"):
            if case.solver.method == "fourier":
                raise InputError(
                    f"-{prefix}pc_type {preconditioner} would replace the direct solver of solver.method = "
                    '"fourier"; use solver.method = "fieldsplit"'
                )
            return "fieldsplit"
        if method == "preonly" and (varies or preconditioner == "none"):
            raise InputError(
                f"-{prefix}ksp_type preonly would give wrong results, as the preconditioner is not exact here"
            )
        if preconditioner == "none":
            return "unpreconditioned"
        return "fourier-preconditioned" if varies or method not in (None, "preonly") else "fourier"

    @property
    def paths(self) -> dict[str, str]:
        """The solver of each system that a step solves, by the system's prefix."""
        case, varying = self.case, {prefix for _, prefix in _varying(self.case)}
        scalars = [f"{field.name}_" for field in fields_of(case)]
        if case.time.traits.is_implicit:
            varying -= {*scalars}  # The sweeps make up for what their lateral means leave out.
        used = {
            "stokes_": True,
            **dict.fromkeys(scalars, not (case.time.diffuses_explicitly or self.couples_in_bands)),
            "filter_": bool(case.fluid.filter_width),
        }
        paths = {prefix: self.path_of(prefix, prefix in varying) for prefix in used if used[prefix]}
        return paths | ({"coupled_": self._coupled_path()} if case.time.traits.is_implicit else {})

    @property
    def couples_in_bands(self) -> bool:
        """Whether the direct solver takes the scalars together with the flow that their weight drives."""
        case = self.case
        has_bands = case.boundary.walls(1) and not (case.boundary.walls(0) or case.boundary.walls(2))
        is_wanted = case.time.traits.is_implicit and case.fluid.gravity and case.solver.method != "fieldsplit"
        return bool(has_bands and is_wanted and fields_of(case))

    def _coupled_path(self) -> str:
        preconditioner = self.options.get("coupled_pc_type")
        if preconditioner not in (None, "python", "none"):
            raise InputError(
                f"-coupled_pc_type {preconditioner} needs a matrix, and the coupled solve has none; "
                "steer the solves inside it with -stokes_ options, and each scalar's, such as -concentration_"
            )
        if preconditioner == "none":
            return "unpreconditioned"
        return "fourier"

    @property
    def path(self) -> str:
        """The most general of `paths`. The log and the results name this one as the run's solver."""
        return most_general(self.paths.values())

    def __str__(self) -> str:
        paths, unsteered = self.paths, SolverChoice(self.case).paths
        causes = [
            f"-{prefix}{name} {self.options[prefix + name]}"
            for prefix in paths
            for name in ("ksp_type", "pc_type")
            if paths[prefix] != unsteered[prefix] and prefix + name in self.options
        ]
        if self.case.solver.method == "auto" and self.path != "fourier":
            causes += fourier_obstacles(self.case)
        others = [f"; {prefix[:-1]}: {path}" for prefix, path in paths.items() if path != self.path]
        reason = f", because of {listed(causes)}" if causes else ""
        return f"{self.path} ({PATHS[self.path]}){reason}{''.join(others)}"


def most_general(paths: Iterable[str]) -> str:
    return max(paths, key=list(PATHS).index)


def fourier_obstacles(case: CaseTables) -> list[str]:
    """What keeps the direct solver from being exact for this case."""
    walls = [f"walls in {AXES[axis]}" for axis in (0, 2) if case.boundary.walls(axis)]
    return [*walls, *dict(_varying(case))]


def _varying(case: CaseTables) -> list[tuple[str, str]]:
    """Each coefficient that varies, with the prefix of the system that it is in."""
    formulas = case.formulas()
    systems = {
        "fluid.kinematic_viscosity": "stokes_",
        "solute.diffusivity": "concentration_",
        "heat.diffusivity": "temperature_",
    }
    found = [(f"a variable {key}", prefix) for key, prefix in systems.items() if key in formulas]
    if has_barodiffusion(case) and "fluid.temperature" in formulas:
        cause = "barodiffusion with a variable fluid.temperature"
        found += [(cause, f"{field.name}_") for field in fields_of(case) if field.buoyant_mass]
    return found
