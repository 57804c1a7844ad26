"""The temperature, as a field that the flow carries."""

from fhdpetsc.case import Case
from fhdpetsc.case.schema.fields import fields_of
from fhdpetsc.case.schema.values import TEMPERATURE
from fhdpetsc.grid import Grid, WallRules
from fhdpetsc.integrators.coefficients import MaterialProperty
from fhdpetsc.integrators.scalar import Scalar


class Heat(Scalar):
    name = TEMPERATURE

    def _prepare(self, case: Case, grid: Grid) -> None:
        field = fields_of(case)[-1]
        self.initial, self.expansion = field.initial, field.expansion
        self.rules = WallRules(grid, field.on_wall)
        self.chi = MaterialProperty(grid, "heat.diffusivity", field.diffusivity)
        factor = field.equilibrium_spectrum
        assert isinstance(factor, float)
        temperature = case.fluid.temperature if factor else 0.0
        self.theta = MaterialProperty(grid, "fluid.temperature", temperature, scale=factor, power=2)
