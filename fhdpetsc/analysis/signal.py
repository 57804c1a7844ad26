"""What has spectra: the signal, and with several fields each of them alone."""

from fhdpetsc.analysis.tally import Arrays, within
from fhdpetsc.case import Case
from fhdpetsc.case.schema.fields import fields_of, signal_of

# The prefix of the signal's datasets, and the name of a signal that is not just one of the fields.
OF_SIGNAL, SIGNAL = "", "signal"


def field_prefix(name: str) -> str:
    return f"fields/{name}/"


def of_subject(prefix: str, datasets: Arrays) -> Arrays:
    """The datasets under this prefix, by the names that the signal's have."""
    return within(prefix.rstrip("/"), datasets) if prefix else datasets


def subjects(case: Case) -> dict[str, str]:
    """By the prefix of its datasets, the field that each set of spectra describes, or SIGNAL."""
    names, signal = [field.name for field in fields_of(case)], signal_of(case)
    if not names:
        return {}
    own = {field_prefix(name): name for name in names if len(names) > 1}
    return {OF_SIGNAL: next((name for name in names if signal == {name: 1.0}), SIGNAL), **own}


def spectral_prefixes(case: Case) -> list[str]:
    """The prefix of each subject in each time average, such as "windows/2/fields/temperature/"."""
    return [averaging.prefix + prefix for averaging in case.averagings for prefix in subjects(case)]
