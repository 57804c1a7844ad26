"""The signal's spectrum: S(k; t) at each row, and its time average S(k)."""

import numpy as np

from fhdpetsc.analysis.record import Moment, Observable, Pool, RealizationRecord
from fhdpetsc.analysis.shells import Shells
from fhdpetsc.analysis.tally import Arrays
from fhdpetsc.analysis.uncertainty import variance_of_ensemble_mean

_PROBES_A_SHELL = 16


class Spectra(Observable):
    def __init__(self, record: RealizationRecord) -> None:
        self._shells = shells = Shells(record.case)
        self._scale = 1 / (record.case.noise.amplitude or 1.0)
        self._rows = record.series("transient/value", (len(shells),), saved_as="spectrum")
        stride = -(-np.diff(shells.starts) // _PROBES_A_SHELL)
        place = np.arange(shells.mode_shell.size) - shells.starts[shells.mode_shell]
        self._probes = np.flatnonzero(place % stride[shells.mode_shell] == 0)
        probe_shell = shells.mode_shell[self._probes]
        followed = np.bincount(probe_shell, shells.mode_weight[self._probes])
        self._steady = record.average("steady", len(shells), probe_shell, 1 / followed[probe_shell])

    def observe(self, moment: Moment) -> None:
        moment.amplitudes = amplitudes = self._shells.amplitudes(moment.plane)
        amplitudes *= self._scale
        power = self._shells.power(amplitudes)
        if moment.row is not None:
            self._rows[moment.row] = power
        if moment.is_sample:
            self._steady.add(power, amplitudes.take(self._probes))

    @staticmethod
    def datasets(pool: Pool) -> Arrays:
        shells = Shells(pool.case)
        mean, spread, count = pool.series("transient/value", shells.k.shape)
        # The square of a real Gaussian amplitude has twice its squared mean as variance.
        variance = variance_of_ensemble_mean(2 * mean**2 / shells.count, spread, count)
        steady, steady_error = pool.power("steady", shells.count)
        return {
            "spectrum/k": shells.k,
            "spectrum/k_modified": shells.k_modified,
            "spectrum/count": shells.count,
            "spectrum/transient": mean,
            "spectrum/transient_error": pool.error(variance),
            "spectrum/steady": steady,
            "spectrum/steady_error": steady_error,
            "spectrum/samples": np.array(pool.samples),
        }
