"""Profiles, spectra, correlations and their error bars. Private.

Only `observer` and the modules that it alone uses need MPI or Numba, so it is not imported here.
"""
