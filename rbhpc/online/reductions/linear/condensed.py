"""The norm of a steady residual, through factors of low rank that all the anchors share."""

from dataclasses import dataclass

import numpy as np

from ....core.arrays import Array, require_shape
from ....core.errors import require
from ...machine.builder import Builder, Slots
from .residual import Staircase, write_product


@dataclass(frozen=True, eq=False)
class CondensedResidual:
    """R_k ≈ `widenings[k]` T_k W B, with a bounded remainder.

    The weights y are the loads', and then for each term the coefficients times its θ. The coefficients go
    through `rotation` first and the θ through `mixing`, if those are given, which makes most of y small.
    B keeps the loads' weights, and takes those of term q to a few, by `terms[q]`. W is `shared`, and T_k is
    `anchors[k]`. An empty staircase stands for the identity.

    Per unit of |y|, `remainders[k]` has three rows: what the factors miss within their range, what they miss
    at right angles to it, and the perturbation of `ResidualNorm`.
    """

    rotation: Array
    mixing: Array | None
    terms: tuple[Staircase, ...]
    shared: Staircase
    anchors: tuple[Staircase, ...]
    widenings: Array
    remainders: Array

    def __post_init__(self) -> None:
        require(self.rotation.ndim == 2 and self.remainders.ndim == 3, "A norm is malformed.")
        require_shape(self.widenings, len(self.anchors))
        if self.mixing is not None:
            require_shape(self.mixing, len(self.terms), len(self.terms))

    def write(
        self, code: Builder, loads: Slots, coefficients: Slots, thetas: Slots, anchor: Slots
    ) -> Slots:
        """As `ResidualNorm.write`. A truncated basis has fewer coefficients."""
        size, count = self.rotation.shape[1], len(self.terms)
        require(
            len(thetas) == count and len(coefficients) <= len(self.rotation),
            "A norm has the wrong size.",
        )
        require_shape(self.remainders, len(self.anchors), 3, len(loads) + count * size)
        turned = code.combine(coefficients, self.rotation[: len(coefficients)])
        thetas = thetas if self.mixing is None else code.combine(thetas, self.mixing)
        parts = self._write_parts(code, loads, turned, thetas)
        sizes = [code.map("abs", own) for own in (loads, turned, thetas)]

        def in_norm(number: int) -> Slots:
            own, columns = self.anchors[number], self.shared.columns
            columns = self.widenings[number] * (columns @ own.columns if own.heights else columns)
            length = code.norm(write_product(code, columns, parts, code.new(columns.shape[1])))
            of_loads, of_terms = np.hsplit(self.remainders[number], [len(loads)])
            by_term = code.combine(sizes[1], of_terms.reshape(3, count, size).transpose(2, 1, 0))
            rests = code.matmul(sizes[2], by_term, code.combine(sizes[0], of_loads.T), add=True)
            code.map("add", rests[0], length, out=rests[0])
            code.copy(code.norm(rests[:2]), rests[1])
            return rests[1:]

        return code.switch(anchor, len(self.anchors), in_norm)

    def _write_parts(self, code: Builder, loads: Slots, turned: Slots, thetas: Slots) -> Slots:
        """B y."""
        widths = [term.columns.shape[1] if term.heights else len(turned) for term in self.terms]
        require(len(loads) + sum(widths) == len(self.shared.heights), "A norm has the wrong size.")
        parts = code.new(len(self.shared.heights))
        first, *targets = np.split(parts, np.cumsum([len(loads), *widths])[:-1])
        code.copy(loads, first)
        for term, theta, target in zip(self.terms, thetas, targets, strict=True):
            require(len(term.heights) in (0, len(turned)), "A norm has the wrong size.")
            own = write_product(code, term.columns, turned, target) if term.heights else turned
            code.map("multiply", own, theta, out=target)
        return parts
