"""The exact linear statistics of the grid and the time step."""
