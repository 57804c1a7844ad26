"""The unit of each dataset, as its attribute `units`."""

import re
from typing import TYPE_CHECKING

import h5py

if TYPE_CHECKING:
    from fhdpetsc.case import Case

# The first pattern that matches a dataset's whole name, less any fields/NAME/, gives its quantity.
_QUANTITIES = {
    r"(tally|observables)/.*": None,
    r"(.*/)?(time|lag)|timing/.*": "time",
    r"(profile|picture)/[xyz]": "length",
    r".*/k([xyz]|_modified)?": "wavenumber",
    r".*(rate|frequency)": "rate",
    r"structure_factor/.*velocity.*": "velocity_spectrum",
    r"(spectrum|correlation)/.*(transient|steady|value)(_error)?": "spectrum",
    r"structure_factor/.*(concentration|temperature).*": "spectrum",
    r".*velocity.*": "velocity",
    r"(profile|picture)/.*|temperature": "scalar",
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


def label_datasets(file: h5py.File, case: "Case") -> None:
    """A case that names no units gets no labels."""
    from fhdpetsc.analysis.signal import OF_SIGNAL, subjects
    from fhdpetsc.case.schema.fields import fields_of

    if (units := case.units) is None:
        return
    fields, signal = [field.name for field in fields_of(case)], subjects(case).get(OF_SIGNAL, "")

    def label(name: str, item: h5py.HLObject) -> None:
        short = re.sub(r"^fields/\w+/", "", name)
        quantity = next(kind for pattern, kind in _QUANTITIES.items() if re.fullmatch(pattern, short))
        # The theory's profile/steady is that of the first field.
        named = fields if name == "profile/steady" else [field for field in fields if field in name]
        if quantity and isinstance(item, h5py.Dataset):
            item.attrs["units"] = unit_of(units, quantity, named[0] if named else signal)

    file.visititems(label)
    file.attrs["units"] = units
