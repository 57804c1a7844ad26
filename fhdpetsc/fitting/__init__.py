"""Adjusting a case until the continuum theory meets measured data. Needs neither MPI nor PETSc."""
