"""The spectra of the signal and of each field: S(k; t) at each row, and its time average S(k)."""

import numpy as np

from fhdpetsc.analysis.record import Moment, Observable, Pool, RealizationRecord
from fhdpetsc.analysis.shells import Shells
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
        self._spectra = [
            (
                subject,
                record.series(f"{prefix}transient/value", (len(shells),), saved_as=f"{prefix}spectrum"),
                record.average(f"{prefix}steady", len(shells), probe_shell, 1 / followed[probe_shell]),
            )
            for prefix, subject in subjects(record.case).items()
        ]

    def observe(self, moment: Moment) -> None:
        moment.amplitudes = {}
        for subject, rows, steady in self._spectra:
            moment.amplitudes[subject] = amplitudes = self._shells.amplitudes(moment.planes[subject])
            amplitudes *= self._scale
            power = self._shells.power(amplitudes)
            if moment.row is not None:
                rows[moment.row] = power
            if moment.is_sample:
                steady.add(power, amplitudes.take(self._probes))

    @staticmethod
    def datasets(pool: Pool) -> Arrays:
        shells = Shells(pool.case)
        datasets: Arrays = {}
        for prefix in subjects(pool.case):
            datasets |= prefixed(f"{prefix}spectrum", _estimates(pool, shells, prefix))
        return datasets


def _estimates(pool: Pool, shells: Shells, prefix: str) -> Arrays:
    mean, spread, count = pool.series(f"{prefix}transient/value", shells.k.shape)
    # The square of a real Gaussian amplitude has twice its squared mean as variance.
    variance = variance_of_ensemble_mean(2 * mean**2 / shells.count, spread, count)
    steady, steady_error = pool.power(f"{prefix}steady", shells.count)
    return {
        "k": shells.k,
        "k_modified": shells.k_modified,
        "count": shells.count,
        "transient": mean,
        "transient_error": pool.error(variance),
        "steady": steady,
        "steady_error": steady_error,
        "samples": np.array(pool.samples),
    }
