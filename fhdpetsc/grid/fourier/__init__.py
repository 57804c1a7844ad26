"""The lateral FFT across ranks: within a node through shared memory, and between nodes by messages."""
