"""Which random streams a case's stress gets. The run, its warnings and `check` all ask here."""

from fhdpetsc.case.schema.formula import Formula
from fhdpetsc.case.schema.tables import CaseTables
from fhdpetsc.case.schema.values import AXES


def streams_of(case: CaseTables) -> str:
    return "cell" if case.noise.streams == "mode" and mode_obstacles(case) else case.noise.streams


def mode_obstacles(case: CaseTables) -> list[str]:
    """What couples the thermal forces on different Fourier modes, so that they cannot be drawn one by one."""
    found = [f"walls in {AXES[axis]}" for axis in (0, 2) if case.boundary.walls(axis)]
    if isinstance(case.fluid.kinematic_viscosity, Formula):
        found.append("a variable fluid.kinematic_viscosity")
    if case.fluid.follows_heat:
        found.append("a fluid.temperature that follows the heat")
    if isinstance(temperature := case.fluid.temperature, Formula):
        periodic = [AXES[axis] for axis in range(case.grid.dim) if not case.boundary.walls(axis)]
        along = [name for name in periodic if name in temperature.variables]
        found += [f"a fluid.temperature that varies along the periodic {name}" for name in along]
    return found
