"""One message out of everything that pydantic found wrong."""

from collections.abc import Mapping

from pydantic import ValidationError

from fhdpetsc.case.wording import listed, nearest, shown

MAX_PROBLEMS = 5

_OTHER_NAMES = {
    "dt": "time.step",
    "time_step": "time.step",
    "timestep": "time.step",
    "unit": "units",
    "units": "units",
    "realisations": "ensemble.realizations",
}


def explain(error: ValidationError, keys: list[str]) -> str:
    """`keys` are all the dotted keys that exist, tables included."""
    problems, missing, suggested = [], [], []
    for problem in error.errors():
        key = ".".join(map(str, problem["loc"]))
        if problem["type"] == "extra_forbidden":
            meant = _meant(key, problem["input"], keys)
            suggested += meant
            problems.append(_unknown(key, problem["input"], meant, keys))
        elif problem["type"] == "missing":
            missing.append(key)
        elif problem["type"] == "model_type":
            problems.append(f"{key} must be a table of keys, not {shown(problem['input'])}")
        else:
            reason = str(problem.get("ctx", {}).get("error", problem["msg"]))
            problems.append(f"{key}{' ' if reason.startswith(('must', 'may', 'lists')) else ': '}{reason}")
    # A misspelt key is one mistake, not also a missing key.
    if missing := [
        key for key in missing if not any(f"{meant}.".startswith(f"{key}.") for meant in suggested)
    ]:
        names = [key if "." in key else f"[{key}]" for key in missing]
        problems.append(f"{listed(names)} {'is' if len(names) == 1 else 'are'} missing")
    if len(problems) == 1:
        return problems[0]
    lines = problems[:MAX_PROBLEMS] + ["..."] * (len(problems) > MAX_PROBLEMS)
    return f"{len(problems)} problems:" + "".join(f"\n  {line}" for line in lines)


def _siblings(key: str, keys: list[str]) -> dict[str, str]:
    table = key.rpartition(".")[0]
    return {known.rpartition(".")[2]: known for known in keys if known.rpartition(".")[0] == table}


def _meant(key: str, value: object, keys: list[str]) -> list[str]:
    name = key.rpartition(".")[2]
    siblings = _siblings(key, keys)
    elsewhere = {known.rpartition(".")[2]: known for known in keys if known.count(".") == 1}
    if name in _OTHER_NAMES:
        return [_OTHER_NAMES[name]]
    if name in elsewhere and not nearest(name, siblings, cutoff=0.85):
        return [elsewhere[name]]
    for candidates in [siblings] if isinstance(value, Mapping) else [siblings, elsewhere]:
        containing = (known for known in candidates if name in known.split("_") or known in name.split("_"))
        close = nearest(name, candidates) or next(containing, None)
        if close:
            # "stepz" is as likely to be steps as step.
            rival = nearest(name, candidates.keys() - {close}, cutoff=0.8)
            return [candidates[each] for each in (close, rival) if each]
    return []


def _unknown(key: str, value: object, meant: list[str], keys: list[str]) -> str:
    if isinstance(value, Mapping) and len(value) == 1:
        (inner,) = value
        meant = [f"{each}.{inner}" if f"{each}.{inner}" in keys else each for each in meant]
        spelled = f"{key}.{inner}"
    else:
        spelled = key
    hint = (
        f"did you mean {listed(meant, 'or')}?"
        if meant
        else f"the keys here are {listed(_siblings(key, keys))}"
    )
    if meant == ["units"] and "." in key:
        hint = "units is in no table, so in a file it goes above the first [table]"
    return f"unknown key {shown(spelled)}; {hint}"
