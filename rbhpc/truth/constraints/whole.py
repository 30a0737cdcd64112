"""The conditions on all fields together."""

from typing import Any

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...core.parallel import global_sum
from ..algebra.families import LocalRows
from ..discretisation import Discretisation
from .fields import FieldConstraints
from .restriction import Restriction


class Constraints(Restriction):
    """Vectors here are whole ones."""

    def __init__(self, discretisation: Discretisation) -> None:
        self._layout = layout = discretisation.whole
        self.fields = [FieldConstraints(discretisation, field) for field in layout.slices]
        is_held = np.concatenate([field.is_held for field in self.fields])
        follows = np.concatenate([field.follows for field in self.fields])
        has_ties = any(field.ties is not None for field in self.fields)
        ties = sparse.vstack(list(map(self._ties_of, self.fields)), "csr") if has_ties else None
        super().__init__(layout.comm, is_held, follows, ties)
        outside = global_sum(layout.comm, sum(field.is_outside.sum() for field in self.fields))
        self.unknown_count = layout.global_size - int(outside)

    def bcs(self) -> list[Any]:
        return [bc for field in self.fields for bc in field.bcs(self._layout)]

    def values(self, point: Array) -> Array:
        return np.concatenate([field.values(point) for field in self.fields])

    def impose(self, vector: Array, point: Array) -> Array:
        """With the free values of `vector`."""
        return self.homogeneous(vector) + self.values(point)

    def impose_smoothly(self, vector: Array, point: Array) -> Array:
        """`vector`, plus the harmonic function that makes it meet the data."""
        outside = np.concatenate([field.is_outside for field in self.fields])
        vector = self.tied(np.where(outside, 0.0, vector))
        mismatch = self.values(point) - vector
        parts = [field.extend(mismatch[self._layout.slices[field.field]]) for field in self.fields]
        return vector + np.concatenate(parts)

    def _ties_of(self, field: FieldConstraints) -> LocalRows:
        shape = field.layout.size, self._layout.global_size
        if (ties := field.ties) is None:
            return sparse.csr_array(shape)
        columns = self._layout.numbers(field.field, ties.indices.astype(np.intp))
        return sparse.csr_array((ties.data, columns, ties.indptr), shape)
