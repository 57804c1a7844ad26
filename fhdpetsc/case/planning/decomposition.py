"""How a grid is shared among ranks. It needs no MPI, so a case can be checked for any rank count."""

from collections.abc import Sequence

from fhdpetsc.case.wording import shape
from fhdpetsc.errors import InputError

_MOST_SLABS = 128  # Each slab sends to all others, so with more ranks pencils send fewer messages.


def even_split(count: int, parts: int) -> tuple[int, ...]:
    return tuple(count // parts + (part < count % parts) for part in range(parts))


def process_grid(cells: Sequence[int], ranks: int) -> tuple[int, int]:
    """Ranks along x and z. y is never split, because the direct solver sweeps along it."""
    nx, nz = cells[0], cells[2] if len(cells) == 3 else 1
    # Slabs need one transpose and pencils three, but slabs leave ranks idle if they outnumber the x modes.
    if ranks <= min(nz, nx // 2 + 1, _MOST_SLABS):
        return 1, ranks
    fitting = [
        (px, ranks // px) for px in range(1, min(nx, ranks) + 1) if ranks % px == 0 and ranks // px <= nz
    ]
    if not fitting:
        rule = f"x is split, so at most {nx} fit"
        if len(cells) == 3:
            rule = (
                f"x and z are split, so the count must be a product of a number up to {nx} and one up to {nz}"
            )
        raise InputError(
            f"too many ranks for the grid: {ranks} ranks cannot share grid.cells = {shape(cells)}; {rule}"
        )
    return min(fitting, key=lambda split: (nx / split[0] + nz / split[1], split[0]))
