"""What to ask about a valid case before running it."""

from fhdpetsc.case.model import Case


def advice(case: Case) -> list[str]:
    """Warnings about a case that runs, but may not give what the user expects."""
    return ["grid.depth is unused in 3D"] if case.grid.dim == 3 and case.grid.depth else []


def check_resources(case: Case, ranks: int, ranks_on_node: int) -> None:
    """Raise InputError if the case does not fit these ranks."""
    from fhdpetsc.case.decomposition import process_grid

    process_grid(case.grid.cells, max(1, ranks // case.ensemble.groups))
