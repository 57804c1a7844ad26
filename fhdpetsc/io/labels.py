"""The unit of each dataset, as its attribute `units`."""

import re

import h5py

# The first pattern that matches a dataset's whole name gives its quantity.
_QUANTITIES = {
    r"(tally|observables)/.*": None,
    r"(.*/)?(time|lag)|timing/.*": "time",
    r"(profile|picture)/[xyz]": "length",
    r".*/k([xyz]|_modified)?": "wavenumber",
    r".*(rate|frequency)": "rate",
    r"structure_factor/.*velocity.*": "velocity_spectrum",
    r"(spectrum|correlation|structure_factor)/.*(transient|steady|value|concentration)(_error)?": "spectrum",
    r".*velocity.*": "velocity",
    r".*": "number",
}


def label_datasets(file: h5py.File, units: str | None) -> None:
    """A case that names no units gets no labels."""
    # Not at the top, so that reading results does not load the schema.
    from fhdpetsc.case.schema.units import unit

    def label(name: str, item: h5py.HLObject) -> None:
        quantity = next(kind for pattern, kind in _QUANTITIES.items() if re.fullmatch(pattern, name))
        if quantity and isinstance(item, h5py.Dataset):
            item.attrs["units"] = unit(units, quantity)

    if units:
        file.visititems(label)
        file.attrs["units"] = units
