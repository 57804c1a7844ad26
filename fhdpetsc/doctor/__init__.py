"""Whether MPI, PETSc and HDF5 fit together here, and how ranks are started. Private."""
