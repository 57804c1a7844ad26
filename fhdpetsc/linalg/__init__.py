"""The Stokes and Helmholtz solves, each behind a KSP. Private."""
