"""One realisation at a time, on one group of ranks: its integrator, its noise-free twin and its analysis."""

from pathlib import Path
from typing import Any

import numpy as np

from fhdpetsc.analysis.observer import Analysis
from fhdpetsc.case import Case
from fhdpetsc.errors import InputError
from fhdpetsc.grid import Grid
from fhdpetsc.integrators import build_integrator
from fhdpetsc.io.checkpoints import Header, read_checkpoint
from fhdpetsc.io.start import read_start_files
from fhdpetsc.simulation.bounds import Bounds, Extremes
from fhdpetsc.simulation.measuring import UserFunctions
from fhdpetsc.simulation.view import ReadOnlySimulation


class Member:
    """Every method but `fault` is collective, on the grid's ranks unless it takes a communicator."""

    bounds: Bounds

    def __init__(self, case: Case, grid: Grid, functions: UserFunctions) -> None:
        self.case, self.grid, self.functions = case, grid, functions
        self._integrators = {"state": build_integrator(case, grid)}
        if case.analysis.subtract == "deterministic":
            self._integrators["twin"] = build_integrator(case.updated({"noise.amplitude": 0}), grid)
        self._main = self._integrators["state"]
        self._twin = self._integrators.get("twin")
        self.state = self._main.state
        self._warnings: dict[str, None] = {}
        self._from_files: dict[str, np.ndarray] | None = None

    def set_starting_fields(self, realization: int) -> None:
        # Read once: a file may be changed or moved in the days that an ensemble takes.
        if self._from_files is None:
            self._from_files = read_start_files(self.case, self.grid)
        for integrator in self._integrators.values():
            integrator.start(realization, self._from_files)
        self.bounds = Bounds(self.case, self.grid, Extremes.of(self.grid, self.state))

    def prepare_analysis(self) -> None:
        """Call it once the fields are set, as the user's functions are tried on them."""
        self.functions.start(ReadOnlySimulation(self.case, self.grid, self.state))
        self.analysis = Analysis(self.case, self.grid, self.state.scalars, self.functions.shapes)

    def begin(self, realization: int) -> None:
        self.set_starting_fields(realization)
        self.analysis.begin(realization)
        self.observe()

    def step(self) -> None:
        for integrator in self._integrators.values():
            integrator.step()

    def fault(self) -> str | None:
        """What shows, on this rank, that the run has blown up."""
        breaches = [self.bounds.breach(each.state) for each in self._integrators.values()]
        self._warnings |= self.bounds.warnings
        return next(filter(None, breaches), None)

    def warnings(self, comm: Any) -> list[str]:
        """The warnings that the steps have raised on the ranks of `comm`, in any submission."""
        return list(dict.fromkeys(comm.allreduce([*self._warnings, *self.announced])))

    @property
    def announced(self) -> list[str]:
        """The warnings that this rank has already shown to the user."""
        return self._main.warnings

    def observe(self) -> None:
        self.analysis.observe(self.state, self._twin.state if self._twin else None, self.functions.measure)

    def picture(self) -> np.ndarray | None:
        """The signal's δc⊥ now, on the first rank."""
        return self.analysis.picture(self.state, self._twin.state if self._twin else None)

    def saved_state(self) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """This rank's blocks of every field, and the small arrays: all that `restore` needs."""
        if self.analysis.step != self.state.step:
            raise InputError("an observable cannot checkpoint or close the simulation that called it")
        return self._blocks(self.analysis.current_fields()), self.analysis.current_state()

    def restore(self, path: Path, header: Header) -> None:
        sums = {name: np.empty(self.grid.shape) for name in self.analysis.field_names}
        self.analysis.restore_current(self.restore_fields(path, header, sums), sums)

    def restore_fields(
        self, path: Path, header: Header, sums: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Restore the fields but not the analysis, so the results do not count this realisation."""
        arrays = read_checkpoint(path, self.grid, self._blocks(sums))
        for integrator in self._integrators.values():
            integrator.restore(header.realization, header.step, header.starting_mean)
        start = Extremes(header.starting_low, header.starting_high, header.starting_speed)
        self.bounds = Bounds(
            self.case, self.grid, Extremes.of(self.grid, self.state) if np.isnan(start.speed) else start
        )
        self._warnings |= dict.fromkeys(header.warnings.splitlines())
        return arrays

    def _blocks(self, analysis_fields: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        parts = {owner: integrator.state.arrays() for owner, integrator in self._integrators.items()}
        parts["analysis"] = analysis_fields
        return {f"{owner}/{name}": block for owner, part in parts.items() for name, block in part.items()}
