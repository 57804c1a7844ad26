"""The rules for one step, one a file. Private: import them from `fhdpetsc.sde`."""
