"""A step on any rank count: its exact messages and bytes, and its time projected on an assumed cluster."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fhdpetsc.bench.scaling_layout import Exchange, Layout
from fhdpetsc.case import Case
from fhdpetsc.case.planning.streams import streams_of


class Operations(NamedTuple):
    """What a step does, whatever the grid and the rank count."""

    halo_updates: int
    halo_fields: int  # summed over the updates
    forward_ffts: int
    backward_ffts: int


@dataclass(frozen=True)
class Cluster:
    """Times are in seconds, and rates in bytes a second."""

    ranks_per_node: int
    latency: float  # of a message between nodes
    bandwidth: float  # of a node's link, each way
    node_latency: float  # of a message within a node, and of each round of a barrier
    copy_bandwidth: float  # of each rank, with all of them copying at once


class Work(NamedTuple):
    """What a measured run spends on one cell of the grid, apart from its halos and transposes."""

    seconds: NDArray  # in the work that is shared out by cells, by lines along x, and by modes
    has_staging: bool  # whether that includes the copies that come with splitting x


def rank_traffic(layout: Layout, operations: Sequence[int], ranks_per_node: int | None = None) -> NDArray:
    """The messages and the bytes that each rank sends in a step; given nodes, those that leave its own."""

    def sent(exchange: Exchange) -> NDArray:
        counts = _leaves_node(exchange, ranks_per_node or 1)
        return np.array(
            [np.bincount(exchange.senders, counts * each, layout.ranks) for each in (1, exchange.bytes)]
        )

    updates, fields, forward, backward = operations
    total = np.array([[updates], [fields]]) * sent(layout.halo)
    for exchange, _ in layout.transpositions:
        total = total + forward * sent(exchange) + backward * sent(exchange.reversed())
    return total


def fitted_operations(runs: Sequence[tuple[Layout, Sequence[Sequence[int]]]]) -> Operations:
    """From each rank's counted messages and bytes, which are linear in the operations."""
    counted = np.concatenate([np.ravel(traffic) for _, traffic in runs])
    of_one = [
        np.concatenate([rank_traffic(layout, one).ravel() for layout, _ in runs])
        for one in np.eye(len(Operations._fields)).tolist()
    ]
    return Operations(*map(round, np.linalg.lstsq(np.transpose(of_one), counted, rcond=None)[0]))


def work_in(case: Case, layout: Layout, computing: float, phases: Mapping[str, float]) -> Work:
    """From a measured step: its seconds outside halos and transposes, and its phases."""
    fft = phases.get("FFT", 0.0)
    lines = fft / (case.grid.dim - 1)
    modes = fft - lines + phases.get("Sweeps", 0.0) + phases.get("Noise", 0.0) * (streams_of(case) == "mode")
    seconds = np.array([computing - lines - modes, lines, modes])
    return Work(seconds / layout.busiest / math.prod(case.grid.cells), layout.along_x > 1)


def computing_seconds(layout: Layout, cells: int, work: Work) -> float:
    """In each kind of work, the others wait for the rank that has most."""
    return float(cells * work.seconds @ layout.busiest)


def communication_seconds(layout: Layout, operations: Operations, work: Work, cluster: Cluster) -> float:
    """Every halo update and transpose waits for its slowest rank and its busiest link. Nothing overlaps."""
    updates, fields, forward, backward = operations
    halo = layout.halo._replace(bytes=layout.halo.bytes * fields / max(updates, 1))
    seconds = updates * _exchange_seconds(halo, np.zeros(layout.ranks), cluster)
    for exchange, copied in layout.transpositions:
        seconds += forward * _exchange_seconds(exchange, copied, cluster)
        seconds += backward * _exchange_seconds(exchange.reversed(), copied, cluster)
    ffts = forward + backward
    barriers = ffts * (len(layout.transpositions) + layout.splits_slabs)
    seconds += barriers * math.ceil(math.log2(layout.largest_team)) * cluster.node_latency
    if not work.has_staging:
        seconds += ffts * layout.staged.max() / cluster.copy_bandwidth
    return float(seconds)


def _exchange_seconds(exchange: Exchange, copied: NDArray, cluster: Cluster) -> float:
    leaves = _leaves_node(exchange, cluster.ranks_per_node)
    # Each end copies a message once, to pack or to unpack it.
    latency = np.where(leaves, cluster.latency, cluster.node_latency)
    on_ranks, on_links = copied / cluster.copy_bandwidth, 0.0
    for ends, waiting in ((exchange.senders, latency), (exchange.receivers, 0.0)):
        on_ranks = on_ranks + np.bincount(
            ends, waiting + exchange.bytes / cluster.copy_bandwidth, copied.size
        )
        through_link = np.bincount(ends // cluster.ranks_per_node, leaves * exchange.bytes, 1)
        on_links = max(on_links, through_link.max() / cluster.bandwidth)
    return on_ranks.max() + on_links


def _leaves_node(exchange: Exchange, ranks_per_node: int) -> NDArray:
    return exchange.senders // ranks_per_node != exchange.receivers // ranks_per_node
