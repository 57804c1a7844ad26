"""The names and coordinates of each dataset's axes: as netCDF's dimension scales, and for xarray."""

import re
from collections import defaultdict
from collections.abc import Mapping
from posixpath import basename, dirname, join
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from fhdpetsc.io.labels import short_name, stored_shapes, units_of

if TYPE_CHECKING:
    import xarray

    from fhdpetsc.case import Case

Shapes = Mapping[str, tuple[int, ...]]

# The first pattern that matches a dataset's `short_name` gives the datasets that are its axes' coordinates.
# They are sought in its own group, and then in those above. A 2D grid has no z and no kz.
RESULT_AXES = {
    r"observables/\w+/transient(_error)?": ["time"],
    r"profile/(y|steady)": ["profile/y"],
    r"profile/\w+": ["time", "profile/y"],
    r"spectrum/transient(_error)?": ["time", "spectrum/k"],
    r"(spectrum|relaxation)/\w+": ["spectrum/k"],
    r"correlation/lag": ["lag"],
    r"correlation/\w+": ["modes", "lag"],
    r"picture/x": ["x"],
    r"picture/\w+": ["z", "x"],
    r"ensemble/(seed|realization|step)": ["realization"],
    r"structure_factor/shells/\w+": ["k"],
    **{f"structure_factor/k{axis}": [f"k{axis}"] for axis in "xyz"},
    r"structure_factor/\w+": ["kz", "ky", "kx"],
}
FRAME_AXES = {"x": ["x"], "z": ["z"], r"\w+": ["time", "z", "x"]}
# By the name of a group: further coordinates of the datasets in it that have their axis.
_COMPANIONS = {"": ["time"], "spectrum": ["k_modified"], "correlation": ["k", "k_modified"]}
# Marks a dataset that is there only as a scale: a copy of a coordinate, or an axis that has none.
ONLY_A_SCALE = "only_a_scale"
_NO_VALUES = "This is a netCDF dimension but not a netCDF variable."


class _Layout:
    """`axes` has, for each axis of each dataset, the name of its coordinate's dataset or else a bare name."""

    def __init__(self, shapes: Shapes, table: Mapping[str, list[str]]) -> None:
        self._shapes, self._table = shapes, table
        self.axes = {name: self._axes_of(name) for name in shapes}

    def companions(self, name: str) -> list[str]:
        group = dirname(name)
        paths = [join(group, each) for each in _COMPANIONS.get(basename(group), [])]
        shared = [path for path in paths if path in self.axes and self.axes[path][0] in self.axes[name]]
        return [] if name in paths else [basename(path) for path in shared if path not in self.axes[name]]

    def _axes_of(self, name: str) -> list[str]:
        short, homes = short_name(name), [dirname(name)]
        while homes[-1]:
            homes.append(dirname(homes[-1]))
        wanted = next((axes for pattern, axes in self._table.items() if re.fullmatch(pattern, short)), [])
        places = ([join(home, axis) for home in homes] for axis in wanted)
        found = [path for paths in places if (path := next(filter(self._shapes.__contains__, paths), None))]
        # The root's axis cannot be called time: netCDF would take the scalar picture/time to lie along it.
        if not found and name in ("time", "step", "realizations"):
            return ["record"]
        return [
            found[axis] if found[axis:] and self._shapes[found[axis]] == (length,) else f"axis{axis}_{length}"
            for axis, length in enumerate(self._shapes[name])
        ]


def attach_scales(file: h5py.File, table: Mapping[str, list[str]]) -> None:
    """Each group gets its own copy of every coordinate that it uses, so that it can be opened alone."""
    layout, scales = _Layout(shapes := stored_shapes(file), table), set()
    for name, axes in layout.axes.items():
        dataset = file[name]
        for number, axis in enumerate(axes):
            if (here := join(dirname(name), basename(axis))) not in scales:
                _make_scale(file, here, file[axis] if axis in shapes else None, shapes[name][number])
                scales.add(here)
            if here != name:
                h5py.h5ds.attach_scale(dataset.id, file[here].id, number)
        if companions := layout.companions(name):
            dataset.attrs["coordinates"] = " ".join(companions)


def _make_scale(file: h5py.File, name: str, coordinate: h5py.Dataset | None, length: int) -> None:
    if name not in file:
        if coordinate is None:
            file.create_dataset(name, (length,), "f4")
        else:
            file[name] = coordinate[()]
            if "units" in coordinate.attrs:
                file[name].attrs["units"] = coordinate.attrs["units"]
        file[name].attrs[ONLY_A_SCALE] = 1
    file[name].make_scale(f"{_NO_VALUES}{length:10}" if coordinate is None else basename(name))


def labelled_tree(
    datasets: Mapping[str, np.ndarray], attributes: Mapping[str, Any], case: "Case"
) -> "xarray.DataTree":
    """What `xarray.open_datatree` makes of a results file."""
    import xarray  # It is slow to import, and no command needs it for this.

    layout = _Layout({name: values.shape for name, values in datasets.items()}, RESULT_AXES)
    labels = {name: {"units": unit} for name, unit in units_of(datasets, case).items()}
    variables: defaultdict[str, dict[str, xarray.Variable]] = defaultdict(dict)
    companions: defaultdict[str, set[str]] = defaultdict(set)
    for name, axes in layout.axes.items():
        group = dirname(name)
        companions[group].update(layout.companions(name))
        own = {each: [each] for each in axes if each in datasets} | {name: axes}
        for each, along in own.items():
            dimensions = tuple(map(basename, along))
            variables[group][basename(each)] = xarray.Variable(dimensions, datasets[each], labels.get(each))
    tree = xarray.DataTree.from_dict(
        {
            f"/{group}": xarray.Dataset(own).set_coords(sorted(companions[group]))
            for group, own in variables.items()
        }
    )
    tree.attrs = {**attributes, **({"units": case.units} if case.units else {})}
    return tree
