"""The time loop and all around it: ensembles, output, stopping and resuming. Private to the package."""
