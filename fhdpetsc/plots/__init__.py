"""Figures from results. Private; needs no display, and neither MPI nor PETSc."""
