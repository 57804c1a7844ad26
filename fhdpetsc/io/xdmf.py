"""snapshots.xdmf: the index through which ParaView and VisIt read the snapshots."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

from fhdpetsc.io.atomic import atomic_path
from fhdpetsc.io.snapshots import snapshot_path

if TYPE_CHECKING:
    from fhdpetsc.case import Case

FILE_NAME = "snapshots.xdmf"


def write_index(folder: Path, case: Case, steps: Iterable[int]) -> None:
    """Paths in it are relative, so the folder can be moved. Raises OSError."""
    root = Element("Xdmf", Version="2.0")
    domain = SubElement(root, "Domain")
    series = SubElement(domain, "Grid", Name="snapshots", GridType="Collection", CollectionType="Temporal")
    series.extend([_snapshot(case, step) for step in steps])
    indent(root)
    with atomic_path(folder / FILE_NAME) as temporary:
        ElementTree(root).write(temporary, encoding="utf-8", xml_declaration=True)


def _snapshot(case: Case, step: int) -> Element:
    # XDMF lists axes as z, y, x. A 2D run is one layer of cells: readers disagree on where a flat mesh lies.
    cells, spacing = list(case.grid.cells[::-1]), list(case.grid.spacing[::-1])
    if case.grid.dim == 2:
        cells.insert(0, 1)
        spacing.insert(0, min(spacing))

    grid = Element("Grid", Name="fields", GridType="Uniform")
    SubElement(grid, "Time", Value=repr(step * case.time.step))
    SubElement(grid, "Topology", TopologyType="3DCoRectMesh", Dimensions=_words(n + 1 for n in cells))
    geometry = SubElement(grid, "Geometry", GeometryType="ORIGIN_DXDYDZ")
    _data(geometry, "XML", [3], "0 0 0")
    _data(geometry, "XML", [3], _words(spacing))
    file = snapshot_path(Path(), step).as_posix()
    for name, kind, dataset, shape in (
        ("concentration", "Scalar", "concentration", cells),
        ("velocity", "Vector", "cell_velocity", [*cells, 3]),
    ):
        attribute = SubElement(grid, "Attribute", Name=name, AttributeType=kind, Center="Cell")
        _data(attribute, "HDF", shape, f"{file}:/{dataset}")
    return grid


def _data(parent: Element, form: str, shape: Iterable[int], text: str) -> None:
    item = SubElement(
        parent, "DataItem", Format=form, NumberType="Float", Precision="8", Dimensions=_words(shape)
    )
    item.text = text


def _words(numbers: Iterable[float]) -> str:
    return " ".join(map(str, numbers))
