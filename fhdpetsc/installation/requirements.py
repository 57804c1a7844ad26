"""What the installed packages need of each other, read from their metadata with no network."""

import sys
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import Distribution, PathDistribution
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from fhdpetsc.installation.environment import PREFIX

Packages = Mapping[str, Distribution]

_LAST_NUMPY_1 = "1.26.4"


def installed() -> dict[str, Distribution]:
    """By name, the one that Python would import. Names with a ~ are what a killed pip left behind."""
    found: dict[str, Distribution] = {}
    for folder in sys.path:
        for package in map(PathDistribution, Path(folder).glob("[!~]*.*-info")):
            if "Name" in package.metadata:
                found.setdefault(canonicalize_name(package.name), package)
    return found


def needs(package: Distribution) -> list[tuple[str, Requirement]]:
    """Its requirements on this platform, with no extras, each with the name that `installed` uses."""
    found: list[tuple[str, Requirement]] = []
    for text in package.requires or ():
        with suppress(ValueError):  # Some old packages have requirements that no longer parse.
            requirement = Requirement(text)
            if requirement.marker is None or requirement.marker.evaluate({"extra": ""}):
                found.append((canonicalize_name(requirement.name), requirement))
    return found


def unmet(packages: Packages) -> list[str]:
    """What fhdpetsc needs, directly or not, and lacks."""
    lacking, reached = set(), [name for name in ["fhdpetsc"] if name in packages]
    for user in reached:
        for name, requirement in needs(packages[user]):
            if name not in packages or not requirement.specifier.contains(packages[name].version, True):
                lacking.add(name)
            elif name not in reached:
                reached.append(name)
    return sorted(lacking)


def keeping_all_sound(packages: Packages) -> list[str]:
    """Requirements that make pip respect every package of this environment that rests on NumPy.

    pip looks only at what it is given, and would replace NumPy under the others.
    """
    users = {"numpy"}
    while more := {name for name, each in packages.items() if users & dict(needs(each)).keys()} - users:
        users |= more
    wanted = set()
    for name in users & packages.keys():
        if _is_private(name, packages):
            wanted |= {str(each) for other, each in needs(packages[name]) if not _is_private(other, packages)}
        elif Path(str(packages[name].locate_file(""))).is_relative_to(PREFIX):
            wanted.add(name)
    return sorted(wanted)


def _is_private(name: str, packages: Packages) -> bool:
    """Whether it came from a file or a URL. On an index, the same name may be a stranger's package."""
    if name == "numpy" or name not in packages:
        return False
    return name == "fhdpetsc" or packages[name].read_text("direct_url.json") is not None


def has_numpy_2(packages: Packages) -> bool:
    return "numpy" in packages and not packages["numpy"].version.startswith("1.")


def numpy_1_in_words(packages: Packages) -> str:
    newer = [
        name
        for name, package in sorted(packages.items())
        if any(other == "numpy" and _LAST_NUMPY_1 not in each.specifier for other, each in needs(package))
    ]
    others = f", and with it an older {', '.join(newer)}" if newer else ""
    return f"NumPy 1 in place of {packages['numpy'].version}{others}"
