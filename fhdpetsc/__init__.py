"""Incompressible fluctuating hydrodynamics on PETSc."""
