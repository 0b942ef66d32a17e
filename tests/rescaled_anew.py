"""Run a circuit once, and rescale its shots again for each control."""

from unittest import mock

import numpy as np
import rescaling as bench

from qlattice.analysis import readers
from qlattice.analysis.rescaling import rescale


class RescaledAnew:
    """The deepest circuit of an experiment, with an echo and no folds."""

    def __init__(self, experiment, backend, shots):
        with mock.patch.object(readers, "rescale", wraps=rescale) as spy:
            stages, _ = bench.run(experiment, backend, shots, noise_extrapolation=False)
        self._ideal = stages["ideal"]
        calls = [call.args for call in spy.call_args_list]
        self._arguments = max(calls, key=lambda given: given[2].gates)

    def miss_and_bar(self, name):
        """The miss is the distance from the ideal circuit."""
        found = rescale(*self._arguments)[name]
        return abs(found.mean - self._ideal[name]["mean"]), found.error

    def sigmas(self, name):
        """Of the worst entry."""
        return np.max(np.divide(*self.miss_and_bar(name)))
