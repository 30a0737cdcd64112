"""The maximum of a field's polynomials, which may lie between the nodes of every degree."""

import numpy as np
from FIAT.reference_element import make_lattice

from ...core.arrays import Array
from ...problem.statement import Peak
from ..discretisation import Discretisation
from ..layout import scalar_element

# By dimension: steps along a cell's edge. They miss under 2 % of what the nodes of degree 3 may miss.
LATTICE_STEPS = {1: 192, 2: 48, 3: 24}
# Some tens of megabytes of values.
CELLS_PER_BLOCK = 1000


class BetweenNodes:
    def __init__(self, discretisation: Discretisation, peak: Peak) -> None:
        self.peak, self._discretisation = peak, discretisation
        space, dimension = discretisation.single[peak.field].space, discretisation.domain.dimension
        element = scalar_element(space)
        lattice = make_lattice(element.ref_el.get_vertices(), LATTICE_STEPS[dimension])
        self._shapes = element.tabulate(0, lattice)[(0,) * dimension]
        # No value in a cell is further from its nodal values' middle than this times their half range.
        self._lebesgue = np.abs(self._shapes).sum(axis=0).max()
        self._nodes = space.cell_node_list[: discretisation.mesh.cell_set.size]
        self._is_inside = np.isin(self._nodes, discretisation.region_nodes(space, peak.tags)).all(
            axis=1
        )

    def tops(self, solution: Array) -> Array:
        """By owned cell. One that cannot hold the maximum has only that of its nodes."""
        peak, discretisation = self.peak, self._discretisation
        own = solution[discretisation.whole.slices[peak.field]]
        nodal = (
            peak.sign
            * discretisation.single[peak.field].with_halo(own)[self._nodes, peak.component]
        )
        tops = np.where(self._is_inside, nodal.max(axis=1), -np.inf)
        reach = tops + (self._lebesgue - 1) * np.ptp(nodal, axis=1) / 2
        cells = np.flatnonzero(reach > tops.max(initial=-np.inf))
        for block in np.split(cells, range(CELLS_PER_BLOCK, len(cells), CELLS_PER_BLOCK)):
            tops[block] = np.maximum(tops[block], (nodal[block] @ self._shapes).max(axis=1))
        return tops
