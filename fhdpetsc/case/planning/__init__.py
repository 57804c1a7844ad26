"""What a run will use: its ranks, its solvers and its memory."""
