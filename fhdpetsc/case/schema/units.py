"""The systems of units that a case can name, and how each writes a quantity's unit."""

BOLTZMANN = {"CGS": 1.380649e-16, "SI": 1.380649e-23}

# The concentration counts as a pure number, so its spectrum is a volume.
_UNITS = {
    "number": ("1", "1"),
    "time": ("s", "s"),
    "rate": ("1/s", "1/s"),
    "length": ("cm", "m"),
    "wavenumber": ("1/cm", "1/m"),
    "velocity": ("cm/s", "m/s"),
    "spectrum": ("cm^3", "m^3"),
    "velocity_spectrum": ("cm^5/s^2", "m^5/s^2"),
    "entropy": ("erg/K", "J/K"),
}


def default_boltzmann(units: str | None) -> float:
    return BOLTZMANN[units or "CGS"]


def unit(units: str | None, quantity: str) -> str:
    """As plain text, such as "cm^3"; empty if the case names no units."""
    return dict(zip(BOLTZMANN, _UNITS[quantity], strict=True))[units] if units else ""
