"""Trading which axis of a distributed array is split: a barrier within a team, and messages between teams."""

import weakref
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from fhdpetsc.case.planning.decomposition import shares
from fhdpetsc.compiled import aligned_zeros
from fhdpetsc.grid.communicators import kept_split
from fhdpetsc.grid.teams import shared_zeros
from fhdpetsc.profiling import Traffic, phase, traffic

_TRANSPOSE = phase("Transpose")

Box = tuple[slice, ...]


class NoSharedMemoryError(Exception):
    """Raised on all ranks together."""


class Transpose:
    """Between each rank's `part`, which is whole along `axis`, and each team's `whole`, split along it alone.

    `box` is this rank's part of an array of this shape, and `leaders` names each rank's team. With one team,
    a part is a view of the whole. With more, a rank sends one message to each other team, whose ranks take
    turns to receive.
    """

    def __init__(
        self, comm: MPI.Comm, leaders: Sequence[int], shape: Sequence[int], dtype: type, box: Box, axis: int
    ) -> None:
        members: dict[int, list[int]] = {}
        for rank, leader in enumerate(leaders):
            members.setdefault(leader, []).append(rank)
        team_sizes = [len(ranks) for ranks in members.values()]
        dealt = dict(zip(members, shares(shape[axis], team_sizes), strict=True))
        own = leaders[comm.rank]
        self.share = dealt[own]
        self.team = kept_split(comm, ("team", *leaders), own)
        self._comm = kept_split(comm, "transposes", 0)

        sizes = [*shape[:axis], self.share.stop - self.share.start, *shape[axis + 1 :]]
        # A spare row keeps the slabs from being a power of two apart, which would crowd them in the caches.
        padded = shared_zeros(self.team, (sizes[0], sizes[1] + 1, sizes[2]), dtype)
        if comm.allreduce(padded is None) or padded is None:
            raise NoSharedMemoryError
        self.whole = padded[:, :-1]

        def along(box: Box, piece: slice) -> Box:
            return (*box[:axis], piece, *box[axis + 1 :])

        # With several teams, what this rank hands to its own: as it lies in the part, and in the whole.
        self._own_team: tuple[np.ndarray, np.ndarray] | None = None
        self._of_part, self._of_whole = _Messages(), _Messages()
        if len(members) == 1:
            self.part = self.whole[box]
            return
        self.part = aligned_zeros([piece.stop - piece.start for piece in box], dtype)
        all_of = (slice(None),) * 3
        self._own_team = self.part[along(all_of, self.share)], self.whole[along(box, slice(None))]
        # Counting a rank's place among the outsiders gives every member of a team as many to serve.
        boxes = comm.allgather(box)
        for leader, ranks in members.items():
            outsiders = (rank for rank, other in enumerate(leaders) if other != leader)
            for turn, outsider in enumerate(outsiders):
                server = ranks[turn % len(ranks)]
                if outsider == comm.rank:
                    self._of_part.add(server, self.part, along(all_of, dealt[leader]))
                elif server == comm.rank:
                    self._of_whole.add(outsider, padded, along(boxes[outsider], slice(0, sizes[axis])))

    def gather(self) -> None:
        """From the parts to the wholes. Their last use must have ended with `scatter` or `wait`."""
        if self._own_team:
            self._exchange(self._of_part, self._of_whole, *self._own_team)
        self.wait()

    def scatter(self) -> None:
        """From the wholes to the parts, once the whole team has finished with them."""
        self.wait()
        if self._own_team:
            self._exchange(self._of_whole, self._of_part, *self._own_team[::-1])

    def wait(self) -> None:
        """Until every rank of the team has come here."""
        if self.team.size > 1:
            with _TRANSPOSE:
                self.team.Barrier()

    def _exchange(
        self, sent: "_Messages", received: "_Messages", source: np.ndarray, target: np.ndarray
    ) -> None:
        with _TRANSPOSE:
            requests = [self._comm.Irecv(message, peer) for peer, message in received.pieces]
            requests += [self._comm.Isend(message, peer) for peer, message in sent.pieces]
            np.copyto(target, source)
            MPI.Request.Waitall(requests)
        traffic.add(sent.cost)


class _Messages:
    """Pieces of an array, each for one rank, as MPI types."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, list]] = []
        self.cost = Traffic()

    def add(self, peer: int, array: np.ndarray, box: Box) -> None:
        if (piece := array[box]).size:
            item = MPI.C_DOUBLE_COMPLEX if np.iscomplexobj(array) else MPI.DOUBLE
            kind = item.Create_subarray(array.shape, piece.shape, [each.start or 0 for each in box]).Commit()
            weakref.finalize(self, lambda: MPI.Is_finalized() or kind.Free())
            self.pieces.append((peer, [array, 1, kind]))
            self.cost.add(Traffic(1, piece.nbytes))
