"""The list of observables, and the datasets of results.h5 that they make from tallies."""

from collections.abc import Sequence

import numpy as np

from fhdpetsc.analysis.decay import decay_datasets
from fhdpetsc.analysis.observables import correlations, projections, spectra, structure, user
from fhdpetsc.analysis.pool import Pool
from fhdpetsc.analysis.record import Observable
from fhdpetsc.analysis.tally import Arrays, Tally, prefixed
from fhdpetsc.case import Case
from fhdpetsc.case.schema.fields import fields_of


def observables_of(case: Case) -> list[type[Observable]]:
    """The observables that the case asks for, in the order in which they see each step."""
    wanted: dict[type[Observable], object] = {
        projections.Projections: fields_of(case),
        spectra.Spectra: fields_of(case),
        correlations.Correlations: case.analysis.modes,
        structure.StructureFactors: case.analysis.structure_factors,
        user.UserValues: True,
    }
    return [observable for observable, is_wanted in wanted.items() if is_wanted]


@np.errstate(all="ignore")
def estimates(case: Case, tallies: Sequence[Tally]) -> Arrays:
    pool = Pool(case, tallies)
    datasets = {"step": pool.steps, "time": pool.steps * case.time.step, "realizations": pool.counts}
    for observable in observables_of(case):
        datasets |= observable.datasets(pool)
    members = sorted((*member, each.step) for each in tallies for member in each.members.tolist())
    columns = np.array(members, np.int64).reshape(-1, 3).T
    datasets |= prefixed("ensemble", dict(zip(("seed", "realization", "step"), columns, strict=True)))
    if len(tallies) == 1:
        datasets |= prefixed("tally", tallies[0].arrays())
    return datasets | decay_datasets(case, datasets, pool)
