"""A finer discretisation of a problem than the one that it states."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..core.expressions import Expr, symbols, walk
from ..core.parameters import ParameterSpace
from ..core.timegrid import TimeGrid
from .domain import Domain
from .fields import Field
from .integrals import UNINTEGRATED, Integral, Rule

# By dimension: further degrees of quadrature, which put points within a few percent of a cell's sides.
JUMP_DEGREES = {1: 30, 2: 12, 3: 4}


@dataclass(frozen=True)
class Refinement:
    """A `domain` that was refined from the problem's; by field, what its degree gains; and the time steps
    that each is cut into."""

    domain: Domain | None = None
    raises: tuple[int, ...] = ()
    substeps: int = 1
    # Whether it also lessens the errors that a higher degree would share: the curved cells', the
    # quadrature's, and that of a maximum between the nodes.
    is_judge: bool = False

    def raised(self, steps: Sequence[int]) -> "Refinement":
        raises = self.raises or [0] * len(steps)
        return replace(self, raises=tuple(int(a + b) for a, b in zip(raises, steps, strict=True)))

    def fields(self, fields: Sequence[Field]) -> list[Field]:
        raises = self.raises or [0] * len(fields)
        return [
            field if field.is_scalar else replace(field, degree=field.degree + step)
            for field, step in zip(fields, raises, strict=False)
        ]

    def space(self, space: ParameterSpace, grid: TimeGrid | None) -> ParameterSpace:
        """The time's range begins at the first step."""
        if grid is None or self.substeps == 1:
            return space
        parameters = list(space.parameters)
        parameters[grid.column] = replace(
            parameters[grid.column], low=grid.divided(self.substeps).step
        )
        return ParameterSpace(tuple(parameters))

    def rule(self, integral: Integral, dimension: int) -> Rule:
        """As exact for the higher degrees. A lumping rule would be singular for them."""
        rule = integral.rule
        if rule == UNINTEGRATED or not any(self.raises):
            return rule
        extra = (
            JUMP_DEGREES[dimension]
            if self.is_judge and _jumps_in_space(integral.integrand, dimension)
            else 0
        )
        return Rule(
            rule.kind, max(rule.degree, 2 * (rule.scheme == "KMV")) + 2 * max(self.raises) + extra
        )


def _jumps_in_space(integrand: Expr, dimension: int) -> bool:
    tests = (node for node in walk(integrand) if node.operation in ("less", "less_equal"))
    return any(item.index < dimension for node in tests for item in symbols(node, "data"))
