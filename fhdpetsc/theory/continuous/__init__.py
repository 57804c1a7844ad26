"""The linear statistics with no grid and no time step."""
