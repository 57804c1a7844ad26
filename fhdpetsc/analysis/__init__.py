"""Profiles, spectra, correlations and their error bars. Private.

Nothing is imported here, as `observer` needs MPI, and the observables need Numba.
"""
