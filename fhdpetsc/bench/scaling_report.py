"""The tables, CSV file and figure of a scaling study."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from fhdpetsc.bench.counting import Counted
from fhdpetsc.bench.scaling_model import Operations
from fhdpetsc.case.wording import aligned, shape
from fhdpetsc.io.atomic import atomic_path


@dataclass(frozen=True)
class Row:
    kind: str  # "strong" or "weak"
    source: str  # "measured", or "model" for a projection
    ranks: int
    cells: str
    ranks_x_by_z: str
    step_seconds: float
    communication_seconds: float
    memory_bytes_per_rank: float | None = None
    messages_per_rank: float | None = None
    bytes_per_rank: float | None = None
    nodes: int = 1
    network_bytes_per_rank: float | None = None


@dataclass(frozen=True)
class TrafficRow:
    """A counted step, with its messages and bytes summed over the ranks."""

    ranks: int
    messages: int
    bytes: int
    halo_updates: int
    transposes: int
    ranks_sharing: int


def traffic_rows(counted: Sequence[Counted]) -> list[TrafficRow]:
    """The first run on each count, which has the case's own streams and the largest teams."""
    rows: dict[int, TrafficRow] = {}
    for run in counted:
        (messages, volume), layout = map(sum, run.sent), run.layout
        row = TrafficRow(
            layout.ranks, messages, volume, run.halo_updates, run.transposes, layout.largest_team
        )
        rows.setdefault(layout.ranks, row)
    return list(rows.values())


def efficiency(row: Row, first: Row) -> float:
    """Against the smallest measured run: 1 is ideal."""
    speed_up = first.step_seconds / row.step_seconds
    return speed_up * first.ranks / row.ranks if row.kind == "strong" else speed_up


def scaling_table(rows: Sequence[Row], first: Row) -> str:
    def number(value: float | None, unit: float = 1) -> str:
        return "" if value is None else f"{value / unit:.4g}"

    columns = {
        "ranks": [str(row.ranks) for row in rows],
        "nodes": [str(row.nodes) for row in rows],
        "x×z": [row.ranks_x_by_z for row in rows],
        "cells": [row.cells for row in rows],
        "ms a step": [number(row.step_seconds, 1e-3) for row in rows],
        "efficiency": [f"{efficiency(row, first):.0%}" for row in rows],
        "communicating": [f"{row.communication_seconds / row.step_seconds:.0%}" for row in rows],
        "GB a rank": [number(row.memory_bytes_per_rank, 1e9) for row in rows],
        "messages a rank": [number(row.messages_per_rank) for row in rows],
        "MB a rank": [number(row.bytes_per_rank, 1e6) for row in rows],
        "of them off the node": [number(row.network_bytes_per_rank, 1e6) for row in rows],
    }
    shown = ([title, *cells] for title, cells in columns.items() if any(cells))
    return aligned(list(zip(*shown, strict=True)))


def traffic_table(counted: Sequence[Counted], operations: Mapping[str, Operations]) -> str:
    """With the model's figures, if there are `operations` for each kind of streams."""
    titles = ["streams", "ranks", "x×z", "a team", "messages", "bytes"]
    rows = [titles + ["model's messages", "model's bytes"] * bool(operations)]
    for run in counted:
        layout = run.layout
        sent: list[Any] = [*run.sent, *(run.modelled(operations[run.streams]) if operations else ())]
        split = str(layout.ranks), shape((layout.along_x, layout.along_z)), str(layout.largest_team)
        rows.append([run.streams, *split, *(f"{sum(each):,.0f}" for each in sent)])
    return aligned(rows)


def write_csv(file: Path, rows: Sequence[Row] | Sequence[TrafficRow]) -> None:
    with atomic_path(file) as temporary, temporary.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, list(asdict(rows[0])))
        writer.writeheader()
        writer.writerows(map(asdict, rows))


def draw(file: Path, rows: Sequence[Row]) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullLocator

    kinds = list(dict.fromkeys(row.kind for row in rows))
    figure = Figure(figsize=(4.6 * len(kinds), 3.8), layout="constrained")
    for kind, axes in zip(kinds, figure.subplots(1, len(kinds), squeeze=False)[0], strict=True):
        own = [row for row in rows if row.kind == kind]
        first = own[0]
        counts = [row.ranks for row in own]
        ideal = [first.step_seconds * (first.ranks / ranks if kind == "strong" else 1) for ranks in counts]
        axes.loglog(counts, ideal, ":", color="grey", label="ideal")
        for source, label, style in (
            ("measured", "measured", {"marker": "o", "color": "C0"}),
            ("model", "projection, not measured", {"marker": "s", "color": "C1", "ls": "--", "mfc": "none"}),
        ):
            if points := [(row.ranks, row.step_seconds) for row in own if row.source == source]:
                axes.plot(*zip(*points, strict=True), label=label, **style)  # type: ignore[arg-type]
        grid = (
            first.cells
            if kind == "strong"
            else f"{first.cells} on {first.ranks} rank{'s' * (first.ranks > 1)}"
        )
        axes.set(
            title=f"{kind.capitalize()} scaling: {grid}", xlabel="ranks (nodes)", ylabel="seconds a step"
        )
        if kind == "weak":
            axes.set_yscale("linear")
            axes.set_ylim(bottom=0)
        axes.set_xticks(counts, [f"{row.ranks}\n({row.nodes})" for row in own], fontsize="small")
        axes.xaxis.set_minor_locator(NullLocator())
        axes.legend(frameon=False)
    figure.savefig(file, dpi=130)
