import shutil
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest

import fhdpetsc
from fhdpetsc.io import xdmf
from tests.simulation.small import small_case, stop_after

WALL = {"velocity": "no-slip", "concentration": "no-flux"}


def read_with_vtk(folder):
    """Each time of the index, with the mesh's faces along each axis and its cell arrays."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    reader = vtkXdmfReader()
    reader.SetFileName(str(folder / "snapshots.xdmf"))
    reader.UpdateInformation()
    frames = {}
    for time in reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS()):
        reader.UpdateTimeStep(time)
        mesh = reader.GetOutputDataObject(0)
        arrays = [
            vtk_to_numpy(mesh.GetCellData().GetArray(name)).copy() for name in ("concentration", "velocity")
        ]
        faces = [vtk_to_numpy(getattr(mesh, f"Get{axis}Coordinates")()).copy() for axis in "XYZ"]
        frames[time] = (faces, *arrays)
    return frames


def assert_is_the_grid(faces, grid):
    expected = [
        np.linspace(0, length, count + 1) for length, count in zip(grid.size, grid.cells, strict=True)
    ]
    for seen, wanted in zip(faces, [*expected, [0, min(grid.spacing)]], strict=False):
        np.testing.assert_allclose(seen, wanted, rtol=1e-15)


def centred(faces, axis, cells):
    if faces.shape[axis] == cells:
        return 0.5 * (faces + np.roll(faces, -1, axis))
    return 0.5 * (np.delete(faces, 0, axis) + np.delete(faces, -1, axis))


@pytest.mark.parametrize(
    ("variant", "walls", "name"),
    [
        ("overdamped", {}, "a b & <c> 'é' [d]"),
        ("inertial", {}, "%s {x} *"),
        ("inertial", {"boundary__x": WALL, "boundary__z": WALL, "time__steps": 7}, "plain"),
    ],
)
def test_vtk_reads_the_fields_of_the_run(tmp_path, variant, walls, name):
    case = small_case(variant, output__snapshot_every=7, **walls)
    with fhdpetsc.Simulation(case, tmp_path / name) as simulation:
        simulation.advance(7)
        concentration, velocity = simulation.concentration, simulation.velocity
        simulation.run()
    folder = (tmp_path / name).rename(tmp_path / f"moved {name}")

    frames = read_with_vtk(folder)
    assert list(frames) == pytest.approx([0.02 * step for step in range(0, case.time.steps + 1, 7)])
    coordinates, seen_concentration, seen_velocity = list(frames.values())[1]
    assert_is_the_grid(coordinates, case.grid)
    np.testing.assert_array_equal(seen_concentration, concentration.ravel())
    with h5py.File(folder / "snapshots/step_00000007.h5") as file:
        np.testing.assert_array_equal(file["concentration"], concentration)
        for axis, cells in enumerate(case.grid.cells):
            faces, last = file[f"velocity/{'xyz'[axis]}"][()], [(0, 0)] * case.grid.dim
            last[-1 - axis] = (0, 1 if case.boundary.walls(axis) else 0)
            np.testing.assert_array_equal(faces, np.pad(velocity[axis], last))
            np.testing.assert_array_equal(seen_velocity[:, axis], centred(faces, -1 - axis, cells).ravel())
            assert faces.any()


def test_the_index_is_right_after_a_resume_from_an_older_checkpoint(tmp_path):
    folder, unbroken = tmp_path / "broken", tmp_path / "unbroken"
    case = small_case(output__snapshot_every=2, ensemble__realizations=2)
    stop_after(case, folder, 5)
    stop_after(case, folder, 6, resume=True)
    max(folder.glob("checkpoints/*")).unlink()
    stop_after(case, folder, 1, resume=True)
    assert list(read_with_vtk(folder)) == pytest.approx([0, 0.04, 0.08, 0.12])

    fhdpetsc.run(case, folder, resume=True)
    fhdpetsc.run(case.updated({"ensemble.realizations": 1}), unbroken)
    np.testing.assert_equal(read_with_vtk(folder), read_with_vtk(unbroken))


def test_the_index_is_whole_after_many_snapshots(tmp_path):
    fhdpetsc.run(small_case(output__snapshot_every=1, time__steps=43), tmp_path)
    assert len(read_with_vtk(tmp_path)) == 44


def test_a_resume_indexes_the_snapshots_of_format_1(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures/format-1", tmp_path / "old")
    case = fhdpetsc.read_results(folder).case
    fhdpetsc.run(case, folder, resume=True)
    coordinates, concentration, _ = read_with_vtk(folder)[7 * case.time.step]
    assert_is_the_grid(coordinates, case.grid)
    with h5py.File(folder / "snapshots/step_00000007.h5") as file:
        np.testing.assert_array_equal(concentration, file["concentration"][()].ravel())


def test_the_index_gives_coordinates_and_gives_them_once(tmp_path):
    xdmf.write_index(tmp_path, small_case(grid__cells=[2000, 6]), range(100), ["concentration"])
    index = tmp_path / "snapshots.xdmf"
    assert {each.get("GeometryType") for each in ElementTree.parse(index).iter("Geometry")} == {"VXVYVZ"}
    assert index.stat().st_size < 200_000


def test_a_run_can_start_from_a_snapshot(tmp_path):
    with fhdpetsc.Simulation(small_case("inertial", output__snapshot_every=14), tmp_path) as first:
        first.run()
    start = shutil.copy(tmp_path / "snapshots/step_00000014.h5", tmp_path / "any name")
    second = fhdpetsc.Simulation(
        small_case("inertial", initial__concentration={"file": str(start)}, noise__seed=12)
    )
    np.testing.assert_array_equal(second.concentration, first.concentration)
