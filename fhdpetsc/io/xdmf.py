"""snapshots.xdmf: the index through which ParaView and VisIt read the snapshots."""

from collections.abc import Collection, Iterable
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

from fhdpetsc.case import Case
from fhdpetsc.io.atomic import atomic_path
from fhdpetsc.io.snapshots import snapshot_path

FILE_NAME = "snapshots.xdmf"


def write_index(folder: Path, case: Case, steps: Iterable[int], scalars: Collection[str]) -> None:
    """Paths in it are relative, so the folder can be moved. Raises OSError."""
    root = Element("Xdmf", Version="2.0")
    domain = SubElement(root, "Domain")
    cells, size = list(case.grid.cells), list(case.grid.size)
    if case.grid.dim == 2:
        # One layer of cells: readers disagree on where a flat mesh lies.
        cells.append(1)
        size.append(min(case.grid.spacing))
    # The mesh is given by coordinates, because VisIt reads spacings as x, y, z and ParaView as z, y, x.
    for axis, count, length in zip("xyz", cells, size, strict=True):
        faces = _words(length * (face / count) for face in range(count + 1))
        _data(domain, "XML", [count + 1], faces).set("Name", axis)
    series = SubElement(domain, "Grid", Name="snapshots", GridType="Collection", CollectionType="Temporal")
    series.extend([_snapshot(step, step * case.time.step, cells[::-1], scalars) for step in steps])
    indent(root)
    with atomic_path(folder / FILE_NAME) as temporary:
        ElementTree(root).write(temporary, encoding="utf-8", xml_declaration=True)


def _snapshot(step: int, time: float, cells: list[int], scalars: Iterable[str]) -> Element:
    """XDMF lists shapes as z, y, x, and so does `cells`."""
    grid = Element("Grid", Name="fields", GridType="Uniform")
    SubElement(grid, "Time", Value=repr(time))
    SubElement(grid, "Topology", TopologyType="3DRectMesh", Dimensions=_words(n + 1 for n in cells))
    geometry = SubElement(grid, "Geometry", GeometryType="VXVYVZ")
    for axis in "xyz":
        SubElement(geometry, "DataItem", Reference="XML").text = f'/Xdmf/Domain/DataItem[@Name="{axis}"]'
    file = snapshot_path(Path(), step).as_posix()
    for name, kind, dataset, shape in (
        *((name, "Scalar", name, cells) for name in scalars),
        ("velocity", "Vector", "cell_velocity", [*cells, 3]),
    ):
        attribute = SubElement(grid, "Attribute", Name=name, AttributeType=kind, Center="Cell")
        _data(attribute, "HDF", shape, f"{file}:/{dataset}")
    return grid


def _data(parent: Element, form: str, shape: Iterable[int], text: str) -> Element:
    item = SubElement(
        parent, "DataItem", Format=form, NumberType="Float", Precision="8", Dimensions=_words(shape)
    )
    item.text = text
    return item


def _words(numbers: Iterable[float]) -> str:
    return " ".join(map(str, numbers))
