from tests.simulation.small import small_case


def test_a_checkpoint_holds_the_fields_and_leaves_nothing_behind(tmp_path, monkeypatch):
    from mpi4py import MPI

    from fhdpetsc.bench.checkpoint import measure

    monkeypatch.chdir(tmp_path)
    field = 8 * 128 * 64 * 128  # Well above the 1 to 3 MB that HDF5 takes whatever the grid.
    cost = measure(MPI.COMM_SELF, small_case("inertial", grid__cells=[128, 64, 128], fluid__advection=False))
    assert 4 * field < cost.file_size < 5 * field
    assert cost.memory_growth < field
    assert not list(tmp_path.iterdir())
