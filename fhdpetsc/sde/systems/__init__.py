"""The equations, one a file. Private: import them from `fhdpetsc.sde`."""
