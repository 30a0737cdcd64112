"""What `offline.accuracy` allows each output."""

import numpy as np

from ...core.arrays import Array
from ...core.errors import known_name, require
from ...problem.statement import Statement
from ..run.context import Run
from ..scales import OutputScales
from ..settings import OfflineSettings

# Of the accuracy, for the reduction's tolerance. Basis functions are cheap, and a stated error is a few
# times that.
REDUCTION_SHARE = 0.05
# For the mesh and the time step together.
DISCRETISATION_SHARE = 0.85
# A tolerance above this leaves too few snapshots to calibrate an estimate.
LOOSEST_TOLERANCE = 1e-2


def absolute_targets(statement: Statement, settings: OfflineSettings) -> Array | None:
    """Infinite for an output that the table does not name. None if there is no table."""
    if not isinstance(settings.accuracy, dict):
        return None
    names = [output.name for output in statement.outputs]
    targets = np.full(len(names), np.inf)
    for given, accuracy in settings.accuracy.items():
        index = names.index(known_name("output of offline.accuracy", given, names))
        require(targets[index] == np.inf, f"offline.accuracy has '{given}' twice.")
        targets[index] = accuracy
    return targets


class Targets:
    """`values` are the outputs at inputs all over the box. A relative accuracy has a tolerance's scales."""

    def __init__(self, run: Run, values: Array) -> None:
        self._absolute, self._accuracy = (
            absolute_targets(run.statement, run.settings),
            run.settings.accuracy,
        )
        self._scales = OutputScales.in_run(
            run.variant(run.statement.outputs, relative=True), values
        )

    def at(self, values: Array) -> Array:
        if self._absolute is not None:
            return np.broadcast_to(self._absolute, values.shape)
        assert isinstance(self._accuracy, float)
        return np.where(self._scales.is_smooth, self._accuracy * self._scales.at(values), np.inf)

    @property
    def tolerance(self) -> float:
        """The reduction's, relative."""
        greatest = self._scales.greatest
        return min(REDUCTION_SHARE * float((self.at(greatest) / greatest).min()), LOOSEST_TOLERANCE)
