"""The unit of each dataset, as its attribute `units`."""

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

import h5py

if TYPE_CHECKING:
    from fhdpetsc.case import Case

# The first pattern that matches a dataset's `short_name` gives its quantity.
_QUANTITIES = {
    r"(tally|observables)/.*": None,
    r"(.*/)?(time|lag|decay_time(_error)?)|start|end|timing/.*": "time",
    r"((profile|picture)/)?[xyz]": "length",
    r".*/k([xyz]|_modified)?": "wavenumber",
    r".*(rate|frequency)": "rate",
    r"structure_factor/.*velocity.*": "velocity_spectrum",
    r"(spectrum|correlation)/.*(transient|steady|value|function)(_error)?": "spectrum",
    r"structure_factor/.*(concentration|temperature).*": "spectrum",
    r".*velocity.*": "velocity",
    r"(profile|picture)/.*|temperature|fluctuation": "scalar",
    r".*": "number",
}
# A concentration is a pure number. A signal has the unit of its contrast factors, which no case names.
_SCALAR_UNITS = {"temperature": "K", "signal": "signal"}


def unit_of(units: str, quantity: str, subject: str = "") -> str:
    """The units of a "scalar" and of a "spectrum" are those of their subject: a field, or the signal."""
    # Not at the top, so that reading results does not load the schema.
    from fhdpetsc.case.schema.units import unit

    own = _SCALAR_UNITS.get(subject)
    if quantity == "scalar":
        return own or unit(units, "number")
    return f"{own}^2 " * (quantity == "spectrum" and own is not None) + unit(units, quantity)


def short_name(name: str) -> str:
    """The name of the dataset that holds the same for the signal, outside any window."""
    return re.sub(r"^(windows/\d+/)?(fields/\w+/)?", "", name)


def units_of(names: Iterable[str], case: "Case") -> dict[str, str]:
    """Of those datasets that have one. A case that names no units has none."""
    from fhdpetsc.analysis.signal import OF_SIGNAL, subjects
    from fhdpetsc.case.schema.fields import fields_of

    if case.units is None:
        return {}
    fields, signal = [field.name for field in fields_of(case)], subjects(case).get(OF_SIGNAL, "")
    units = {}
    for name in names:
        short = short_name(name)
        if quantity := next(kind for pattern, kind in _QUANTITIES.items() if re.fullmatch(pattern, short)):
            # The theory's profile/steady is that of the first field.
            named = fields if name == "profile/steady" else [field for field in fields if field in name]
            units[name] = unit_of(case.units, quantity, named[0] if named else signal)
    return units


def stored_shapes(group: h5py.Group) -> dict[str, tuple[int, ...]]:
    """Of every dataset under the group. None is left open, as each would keep a cache of its own."""
    shapes = {}

    def note(name: str, item: h5py.HLObject) -> None:
        if isinstance(item, h5py.Dataset):
            shapes[name] = item.shape

    group.visititems(note)
    return shapes


def label_datasets(file: h5py.File, case: "Case") -> None:
    if case.units:
        for name, unit in units_of(stored_shapes(file), case).items():
            file[name].attrs["units"] = unit
        file.attrs["units"] = case.units
