"""The spectra of the signal and of each field: S(k; t) at each row, and its time averages S(k)."""

import numpy as np

from fhdpetsc.analysis.averages import PowerAverage
from fhdpetsc.analysis.record import Moment, Observable, Pool, RealizationRecord
from fhdpetsc.analysis.shells import Shells, window_edges
from fhdpetsc.analysis.signal import subjects
from fhdpetsc.analysis.tally import Arrays, prefixed
from fhdpetsc.analysis.uncertainty import variance_of_ensemble_mean

_PROBES_A_SHELL = 16


class Spectra(Observable):
    def __init__(self, record: RealizationRecord) -> None:
        self._shells = shells = Shells(record.case)
        self._scale = 1 / (record.case.noise.amplitude or 1.0)
        stride = -(-np.diff(shells.starts) // _PROBES_A_SHELL)
        place = np.arange(shells.mode_shell.size) - shells.starts[shells.mode_shell]
        self._probes = np.flatnonzero(place % stride[shells.mode_shell] == 0)
        probe_shell = shells.mode_shell[self._probes]
        followed = np.bincount(probe_shell, shells.mode_weight[self._probes])

        def average(name: str) -> PowerAverage:
            return record.average(name, len(shells), probe_shell, 1 / followed[probe_shell])

        self._spectra = [
            (
                subject,
                record.series(f"{prefix}transient/value", (len(shells),), saved_as=f"{prefix}spectrum"),
                {each.prefix: average(f"{each.prefix}{prefix}steady") for each in record.case.averagings},
            )
            for prefix, subject in subjects(record.case).items()
        ]

    def observe(self, moment: Moment) -> None:
        moment.amplitudes = {}
        for subject, rows, averages in self._spectra:
            moment.amplitudes[subject] = amplitudes = self._shells.amplitudes(moment.planes[subject])
            amplitudes *= self._scale
            power = self._shells.power(amplitudes)
            if moment.row is not None:
                rows[moment.row] = power
            for averaging in moment.sampled:
                averages[averaging].add(power, amplitudes.take(self._probes))

    @staticmethod
    def datasets(pool: Pool) -> Arrays:
        shells = Shells(pool.case)
        axes = {"k": shells.k, "k_modified": shells.k_modified, "count": shells.count}
        datasets: Arrays = {}
        for prefix in subjects(pool.case):
            datasets |= prefixed(f"{prefix}spectrum", _transient(pool, shells, prefix))
            for each in pool.case.averagings:
                steady, error = pool.power(f"{each.prefix}{prefix}steady", shells.count)
                own = {"steady": steady, "steady_error": error, "samples": np.array(pool.samples(each))}
                datasets |= prefixed(f"{each.prefix}{prefix}spectrum", axes | own)
        return datasets | window_edges(pool.case)


def _transient(pool: Pool, shells: Shells, prefix: str) -> Arrays:
    mean, spread, count = pool.series(f"{prefix}transient/value", shells.k.shape)
    # The square of a real Gaussian amplitude has twice its squared mean as variance.
    variance = variance_of_ensemble_mean(2 * mean**2 / shells.count, spread, count)
    return {"transient": mean, "transient_error": pool.error(variance)}
