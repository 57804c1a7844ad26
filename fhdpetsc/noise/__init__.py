"""Random streams, and the stochastic stress and mass flux made from them. Private."""
