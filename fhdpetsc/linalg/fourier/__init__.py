"""The direct solver: a lateral FFT, then one small system along y for each mode."""
