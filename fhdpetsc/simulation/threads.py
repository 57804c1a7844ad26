"""One thread a rank: MPI is the only parallelism, so that N ranks use N cores."""

import os

_THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "DUCC0_NUM_THREADS",
)


def limit_threads_at_load() -> None:
    """Keep libraries that are not loaded yet from starting a thread for each core, in each rank."""
    for name in _THREAD_COUNTS:
        os.environ[name] = "1"
