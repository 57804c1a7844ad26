"""What a fit found: the mapping of fit.json, its warnings, and the same as text."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from fhdpetsc._version import __version__
from fhdpetsc.case.wording import aligned, percent
from fhdpetsc.fitting.curves import Curves
from fhdpetsc.fitting.optimum import Optimum
from fhdpetsc.fitting.parameters import Parameters
from fhdpetsc.fitting.quality import Quality, quality
from fhdpetsc.fitting.uncertainty import Uncertainty, uncertainty
from fhdpetsc.measured.data import omissions

FORMAT_VERSION = 1
_TIED = 0.99
_LOOSE = 0.5  # An error above this share of the value fixes nothing.
_FEWEST_WAVENUMBERS = 2.0


def assess(parameters: Parameters, files: Sequence[Curves], best: Optimum) -> dict[str, Any]:
    """The values with their errors, the quality of the fit, and what the user must be warned of."""
    names = parameters.names
    qualities = [quality(*each, len(names)) for each in zip(files, best.fitted, best.spreads, strict=True)]
    is_misfit = any(each.misfit for each in qualities)
    errors = uncertainty(best, files, is_misfit)
    margin = np.minimum(0.01, 1e-3 * (parameters.high - parameters.low))
    ends = zip(best.point < parameters.low + margin, best.point > parameters.high - margin, strict=True)
    found = {
        each.name: {
            "value": each.value(x),
            "error": float(error * each.slope(x)) if math.isfinite(error) else None,
            "start": each.start,
            "bounds": [each.low, each.high],
            "on_bound": any(end),
        }
        for each, x, error, end in zip(parameters.each, best.point, errors.errors, ends, strict=True)
    }
    is_converged = _is_converged(best, errors, [not each["on_bound"] for each in found.values()])
    rows = [each.data.k.size for each in files]
    warnings = [*_about_files(files, qualities), *_about_parameters(found, errors)]
    if not is_converged:
        reason = (
            f"it stopped next to values at which {best.obstacle}" if best.obstacle else "try another start"
        )
        warnings.insert(0, f"the fit has not converged: {reason}")
    return {
        "parameters": found,
        "correlations": {
            name: dict(zip(names, row.tolist(), strict=True))
            for name, row in zip(names, errors.correlations.clip(-1, 1), strict=True)
        },
        "quality": {
            "converged": is_converged,
            "describes_data": not (is_misfit or errors.disputed.any()),
            "degrees_of_freedom": sum(rows) - sum(each.eliminated for each in files) - len(names),
            "scatter": math.sqrt(np.average([each.scatter**2 for each in qualities], weights=rows)),
        },
        "data": [
            {
                "name": data.name,
                "kind": data.kind.value,
                "rows": data.k.size,
                "wavenumbers": np.unique(data.k).size,
                "left_out": dict(data.left_out),
                "scatter": own.scatter,
                "reduced_chi_squared": own.chi_squared,
            }
            for data, own in zip((each.data for each in files), qualities, strict=True)
        ],
        "warnings": warnings,
    }


def as_mapping(
    exact: Mapping[str, Any], closed: Mapping[str, Any] | None, units: str | None
) -> dict[str, Any]:
    kept = closed and {name: closed[name] for name in ("parameters", "quality")}
    head = {"format_version": FORMAT_VERSION, "fhdpetsc_version": __version__, "units": units}
    return {**head, **exact, "closed_form": kept}


def _is_converged(best: Optimum, errors: Uncertainty, is_free: Sequence[bool]) -> bool:
    """Whether one more Gauss-Newton step would stay within the errors."""
    moving = is_free & np.isfinite(errors.errors)
    step = np.linalg.lstsq(best.jacobian[:, moving], best.residuals, rcond=None)[0]
    return bool((np.abs(step) <= np.maximum(errors.errors[moving], 1e-3)).all())


def _about_files(files: Sequence[Curves], qualities: Sequence[Quality]) -> Iterator[str]:
    for each, own in zip(files, qualities, strict=True):
        if own.misfit:
            yield (
                f"the model does not describe the data of {each.data.name}: {own.misfit}. The errors "
                "allow for that only in part. Look at the figure, and check the case and --k-range"
            )
        yield from (f"{each.data.name}: {doubt}" for doubt in own.doubts)


def _about_parameters(found: Mapping[str, Mapping[str, Any]], errors: Uncertainty) -> Iterator[str]:
    for (name, each), support, is_disputed in zip(
        found.items(), errors.support, errors.disputed, strict=True
    ):
        value, error = each["value"], each["error"]
        if is_disputed:
            yield f"the model does not describe the data: the files or ages disagree on {name}"
        if each["on_bound"]:
            yield f"{name} ended on a bound, at {value:.4g}: the data push it further"
        if not support:
            yield f"the data cannot fix {name}: the model of these data does not depend on it"
        elif error is None or error > _LOOSE * abs(value):
            size = "has no limit" if error is None else f"is {error:.2g}, against a value of {value:.2g}"
            yield f"the data cannot fix {name}: its error {size}"
        elif support < _FEWEST_WAVENUMBERS:
            yield f"{name} rests on one or two wavenumbers, too few to check its error by their scatter"
    for (i, first), (j, second) in combinations(enumerate(found), 2):
        if abs(correlation := errors.correlations[i, j]) > _TIED:
            yield (
                f"the data cannot tell {first} and {second} apart: their correlation is {correlation:.4f}. "
                "Hold one of them at a known value"
            )


def as_text(report: Mapping[str, Any]) -> str:
    found, closed = report["parameters"], report["closed_form"]
    rows = [["key", "start", "fitted", *["closed form, with no walls"] * bool(closed)]]
    for name, each in found.items():
        others = [with_error(closed["parameters"][name])] if closed else []
        rows.append([name, f"{each['start']:.4g}", with_error(each), *others])
    lines = [aligned(rows), ""]
    lines += [
        f"correlation of {first} and {second}: {report['correlations'][first][second]:+.3f}"
        for first, second in combinations(found, 2)
    ]
    for each in report["data"]:
        chi_squared = each["reduced_chi_squared"]
        rest = (
            "the errors come from that"
            if chi_squared is None
            else f"χ² is {chi_squared:.3g} for each degree of freedom"
        )
        lines.append(
            f"{each['name']}: {each['kind']}, {each['rows']} rows at {each['wavenumbers']} wavenumbers"
        )
        lines += [f"  {omissions(each['left_out'])}"] if each["left_out"] else []
        lines.append(f"  the residuals are {percent(each['scatter'])} of the values; {rest}")
    if closed:
        fits = closed["quality"]["describes_data"]
        verdict = "" if fits else ", and does not describe the data"
        lines.append(f"the closed form leaves {percent(closed['quality']['scatter'])}{verdict}")
    return "\n".join(lines)


def with_error(each: Mapping[str, Any]) -> str:
    value, error = each["value"], each["error"]
    if error is None:
        return f"{value:.4g} ± no limit"
    value = round(value, 1 - math.floor(math.log10(error)))
    digits = int(np.clip(np.floor(np.log10(abs(value) or error)) - np.floor(np.log10(error)) + 2, 2, 8))
    return f"{value:#.{digits}g} ± {error:#.2g}" + ", on a bound" * each["on_bound"]
