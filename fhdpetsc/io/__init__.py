"""Files: results, tables, snapshots and checkpoints. Private; importing it starts neither MPI nor PETSc."""
