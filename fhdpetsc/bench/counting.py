"""Counts a step's messages on small grids, with teams of several sizes, to check the model."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fhdpetsc.bench.resizing import resized
from fhdpetsc.bench.scaling_layout import Layout
from fhdpetsc.bench.scaling_model import Operations, fitted_operations, rank_traffic
from fhdpetsc.case import Case
from fhdpetsc.case.planning.decomposition import SHARING
from fhdpetsc.case.planning.streams import mode_obstacles, streams_of

# No count divides another. Eight ranks get uneven slabs in 3D, and sixteen need pencils.
CELLS = {2: (70, 9), 3: (22, 7, 11)}
# Two ranks get unequal parts of these, which tells forward FFTs from backward ones.
_FITTING_CELLS = {2: ((6, 3), (9, 5)), 3: ((6, 3, 5), (8, 4, 7))}


@dataclass(frozen=True)
class Counted:
    cells: Sequence[int]
    leaders: Sequence[int]
    streams: str
    sent: Sequence[Sequence[int]]  # each rank's messages, then each rank's bytes
    halo_updates: int
    transposes: int  # with those that are only a barrier

    @property
    def layout(self) -> Layout:
        return Layout(self.cells, self.leaders)

    def modelled(self, operations: Operations) -> NDArray:
        return rank_traffic(self.layout, operations)

    def agrees_with(self, operations: Operations) -> bool:
        return np.array_equal(self.sent, self.modelled(operations))


class Run(NamedTuple):
    cells: Sequence[int]
    ranks: int
    sharing: int  # the most ranks in a team
    streams: str


def fitting_runs(case: Case) -> list[Run]:
    """They use messages alone, so they need no shared memory."""
    return [
        Run(cells, 2, 1, streams) for streams in _streams(case) for cells in _FITTING_CELLS[case.grid.dim]
    ]


def checking_runs(case: Case, counts: Sequence[int]) -> list[Run]:
    """Each count as one team, as two, as teams of three and a smaller one, and with messages alone."""
    return [
        Run(CELLS[case.grid.dim], ranks, sharing, streams)
        for streams in _streams(case)
        for ranks in counts
        for sharing in sorted({ranks, (ranks + 1) // 2, min(ranks, 3), 1}, reverse=True)
    ]


def _streams(case: Case) -> list[str]:
    own = streams_of(case)
    return [own] if mode_obstacles(case) else [own, "cell" if own == "mode" else "mode"]


def operations_by_streams(fitting: Sequence[Counted]) -> dict[str, Operations]:
    return {
        streams: fitted_operations([(run.layout, run.sent) for run in fitting if run.streams == streams])
        for streams in dict.fromkeys(run.streams for run in fitting)
    }


def count_runs(case: Case, world: Any, runs: Sequence[Run]) -> list[Counted]:
    """Collective, on one node. Rank 0 gets them all. It changes the environment, so it is for a worker."""
    from fhdpetsc.grid.communicators import kept_split
    from fhdpetsc.grid.teams import shared_zeros

    can_share = not world.allreduce(shared_zeros(world, (1,), float) is None)
    found = []
    for run in runs:
        comm = kept_split(world, ("first", run.ranks), int(world.rank < run.ranks))
        if world.rank < run.ranks and (can_share or run.sharing == 1):
            os.environ[SHARING] = str(run.sharing)
            found.append(count_step(resized(case, run.cells).updated({"noise.streams": run.streams}), comm))
    return found


def count_step(case: Case, comm: Any) -> Counted:
    """One step of the integrator, after those that start its history."""
    from fhdpetsc.grid import Grid
    from fhdpetsc.integrators import build_integrator
    from fhdpetsc.profiling import phase, traffic

    def counters() -> NDArray:
        # A block this small is stored whole, so each of its halo updates is one call.
        return np.array([traffic.messages, traffic.bytes, phase("Halo").calls, phase("Transpose").calls])

    grid = Grid(case, comm)
    integrator = build_integrator(case, grid)
    integrator.start(0)
    integrator.step()
    before = counters()
    integrator.step()
    messages, volume, updates, transposes = np.transpose(comm.allgather(counters() - before)).tolist()
    return Counted(
        case.grid.cells, grid.leaders, streams_of(case), [messages, volume], updates[0], transposes[0]
    )
