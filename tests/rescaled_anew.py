"""Run a circuit once, and rescale its shots again for each control."""

from copy import copy
from dataclasses import replace
from unittest import mock

import numpy as np
import rescaling as bench

from qlattice.analysis import readers
from qlattice.analysis.rescaling import rescale


def _weakened(shots, share):
    start = shots.echoed_start and _weakened(shots.echoed_start, share)
    return replace(shots, power=share * shots.power, echoed_start=start)


class RescaledAnew:
    """The deepest circuit of an experiment, with an echo and no folds."""

    def __init__(self, experiment, backend, shots):
        with mock.patch.object(readers, "rescale", wraps=rescale) as spy:
            stages, _ = bench.run(experiment, backend, shots, noise_extrapolation=False)
        self._ideal = stages["ideal"]
        self._kept = stages["kept"]
        calls = [call.args for call in spy.call_args_list]
        self._arguments = max(calls, key=lambda given: given[2].gates)

    def with_a_weaker_echo(self, share):
        """As if the echo showed only this share of the errors."""
        encoding, names, shots, start = self._arguments
        other = copy(self)
        other._arguments = encoding, names, _weakened(shots, share), start
        return other

    def bias(self, name):
        """Of the valid shots."""
        return self._kept[name]["mean"] - self._ideal[name]["mean"]

    def miss_and_bar(self, name):
        """The miss is the distance from the ideal circuit."""
        found = rescale(*self._arguments)[name]
        return abs(found.mean - self._ideal[name]["mean"]), found.error

    def sigmas(self, name):
        """Of the worst entry."""
        return np.max(np.divide(*self.miss_and_bar(name)))
