"""Notice that a user has changed the Functions, the Constants or the mesh that a problem holds."""

import json
from typing import Any

import firedrake
import numpy as np

from ..core.arrays import Array
from ..core.errors import require
from ..core.parallel import global_max, global_sum
from ..mesh.distributed import node_moments
from ..problem.given import constants_in, functions_in, structure_digest
from ..problem.to_ufl import expression_to_ufl
from .discretisation import Discretisation
from .quadrature_points import tie_breaker

# Of a sum over the nodes: what another order of summing, on other ranks, may change.
SAME_SUM = 1e-11
# Values are also summed by their logarithms, down to this share of the largest, so that a change
# among small ones shows. Round-off of the largest then moves each logarithm by 1e-4.
LEAST_SHARE, SAME_LOGARITHMS = 1e-12, 0.05


class GivenData:
    def __init__(self, discretisation: Discretisation) -> None:
        self._discretisation, statement = discretisation, discretisation.statement
        self._functions = functions_in(statement.data)
        self._constants = [*statement.constants, *constants_in(statement.data)]
        self._require_unmoved_mesh()
        self._seen = self._state()

    def has_changed(self) -> bool:
        return any(self._discretisation.comm.allgather(self._state() != self._seen))

    def fingerprint(self) -> str:
        """For `is_same_data`. A digest of the values would differ between rank counts."""
        parts = [part for function in self._functions for part in function.subfunctions]
        structure = structure_digest(self._discretisation.statement.data)
        return json.dumps({"structure": structure, "sums": list(map(self._sums, parts))})

    @property
    def holds_functions(self) -> bool:
        """Beside the one with the cells' tags, which a moving domain has."""
        return len(self._functions) > bool(self._discretisation.statement.pull_back)

    def _state(self) -> list[Any]:
        functions = [*self._functions, self._discretisation.domain.mesh.coordinates]
        versions = [part.dat.dat_version for f in functions for part in f.subfunctions]
        return [versions, [item.values().tolist() for item in self._constants]]

    def _sums(self, function: Any) -> list[float]:
        comm, values = self._discretisation.comm, function.dat.data_ro.ravel()
        space = function.function_space()
        if space.ufl_element().family() in ("Lagrange", "Discontinuous Lagrange"):
            weights = self._scattered_weights(space)
        else:
            # Such values have no place, and their signs go by the numbering.
            weights, values = np.ones(len(values)), np.abs(values)
            if space.ufl_element().family() == "Real":
                weights, values = weights / comm.size, function.dat.data_ro.ravel()
        largest = float(global_max(comm, np.abs(values).max(initial=0))) or 1.0
        logarithms = np.arcsinh(values / (LEAST_SHARE * largest))
        return global_sum(comm, np.array([values, np.abs(values), logarithms]) @ weights).tolist()

    def _scattered_weights(self, space: Any) -> Array:
        """Between 1 and 3, by position and component, so that values which trade places show."""
        discretisation = self._discretisation
        position = tie_breaker(discretisation.domain.dimension) / discretisation.length
        place = expression_to_ufl(position, discretisation.leaf(data=discretisation.statement.data))
        if space.value_shape:
            place = firedrake.as_tensor(np.full(space.value_shape, place).tolist())
        nodal = (
            firedrake.Function(space).interpolate(place).dat.data_ro.reshape(-1, space.block_size)
        )
        return (2 + np.sin(37 * nodal + np.arange(space.block_size))).ravel()

    def _require_unmoved_mesh(self) -> None:
        """Points, groups and the stored mesh all go by the nodes as they were read."""
        domain = self._discretisation.domain
        present = domain.mesh.coordinates.dat.data_ro.reshape(-1, domain.dimension)

        read = domain.moments
        sizes = np.abs(read)
        sizes[: domain.dimension] = sizes[domain.dimension : 2 * domain.dimension]
        require(
            (np.abs(node_moments(domain.comm, present) - read) <= SAME_SUM * sizes).all(),
            "The mesh's coordinates were changed after it was read. Use problem.move(...) instead.",
        )


def is_same_data(before: str, now: str) -> bool:
    old, new = json.loads(before), json.loads(now)
    return old["structure"] == new["structure"] and all(
        abs(a[0] - b[0]) <= SAME_SUM * a[1] and abs(a[2] - b[2]) <= SAME_LOGARITHMS
        for a, b in zip(old["sums"], new["sums"], strict=True)
    )
