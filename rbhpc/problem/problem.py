"""What a user writes: a parametrized PDE in UFL, with its outputs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import ufl

from ..core.errors import require
from ..core.expressions import Expr, symbols
from ..core.parameters import Parameter
from ..online.reductions.interface import Output
from ..online.validity import Validity
from .checks import check_statement
from .domain import Domain
from .fields import Field
from .geometry.shaping import Mesher
from .given import is_assignable
from .integrals import Integral
from .parts.remarks import RemarkPart
from .refinement import Refinement
from .rewrites.inner_integrals import require_no_quantity, with_inner_integrals
from .rewrites.phase import turned
from .rewrites.regions import Confinement
from .statement import (
    Dirichlet,
    ExpressionPeak,
    Integrated,
    Quantity,
    StabilityClaim,
    Statement,
    View,
)


class Problem(RemarkPart):
    """Collects parameters, fields, equations and outputs on one mesh.

    `parameters` has what a case file declares: a `Parameter`, or a number for one that is fixed.
    `settings` is the case file's table of that name.
    """

    def __init__(
        self,
        domain: Domain | Mesher,
        parameters: Mapping[str, Parameter | float] | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(domain, parameters or {})
        self.settings = dict(settings or {})
        self.quadrature_degree: int | None = None

    def statement(
        self, keeps_straight_cells: bool = False, refinement: Refinement | None = None
    ) -> Statement:
        """The finished problem, checked. A model that was stored with straight cells keeps them."""
        require(
            not (self._pencil and self._with_zero_mean),
            "An eigenproblem takes no zero_mean. A constant is its first mode: ask for one more eigenvalue.",
        )
        require(
            bool(self._equations) != bool(self._pencil) and not (self._pencil and self._masses),
            "The problem has an equation beside its eigenvalues."
            if self._pencil
            else "The problem has no equation. Call problem.equation(F).",
        )
        require(self._outputs, "The problem has no output. Call problem.output(name, value).")
        self._keeps_straight_cells = keeps_straight_cells
        self._refinement = finer = refinement or Refinement()
        self._check_shape()
        self._check_constraints()
        reader, domain = self._reader, self._cells
        degree = self.quadrature_degree
        if degree is None:
            degree = 2 * max(1, *(field.degree for field in reader.fields))
        pull_back, valued = self._pull_back and self._pull_back.on(domain), reader.valued
        confinement = Confinement(reader, domain)

        def with_rule(integral: Integral) -> Integral:
            sources = map(reader.source, symbols(integral.integrand, "data"))
            is_at_points = any(map(domain.weighted_points, sources))
            return (
                integral
                if is_at_points
                else integral._replace(rule=finer.rule(integral, domain.dimension))
            )

        def read(*forms: Any) -> tuple[Integral, ...]:
            found: list[Integral] = []
            for form in forms:
                integrals = confinement.integrals(map(with_rule, reader.integrals(form, degree)))
                found += pull_back.integrals(integrals) if pull_back else integrals
            return tuple(found)

        def given(vector: tuple[Expr, ...], field: Field) -> tuple[Expr, ...]:
            vector = tuple(map(valued, vector))
            if pull_back and field.conformity:
                return pull_back.given_vector(vector, field.conformity)
            return tuple(map(pull_back.given, vector)) if pull_back else vector

        def held(item: Dirichlet) -> Dirichlet:
            field = reader.fields[item.field]
            if isinstance(item.value, tuple):
                return replace(item, value=given(item.value, field))
            return replace(item, value=given((item.value,), field)[0])

        def outputs(named: Mapping[str, Output]) -> tuple[Output, ...]:
            return tuple(replace(o, expression=valued(o.expression)) for o in named.values())

        def quantity(item: Quantity | ufl.Form) -> Quantity:
            if isinstance(item, ufl.Form):
                require_no_quantity(integrals := read(item))
                return Integrated(integrals)
            if isinstance(item, ExpressionPeak):
                return replace(item, expression=valued(item.expression))
            return item

        residual = read(*self._equations, *self._pencil[:1])
        quantities = tuple(map(quantity, self._quantities))
        views = tuple(
            View(name, tuple(read(part * self.dx) for part in [*parts, 1]))
            for name, parts in (self._field_views() | self._views).items()
        )
        claim = None
        if self._stability is not None:
            bound, norm = self._stability
            norms = () if norm is None else confinement.integrals(reader.integrals(norm, degree))
            claim = StabilityClaim(valued(bound), tuple(norms))
        # Reading and pulling back add to the tables of symbols, so those are taken last.
        fields = tuple(replace(f, initial=given(f.initial, f)) for f in finer.fields(reader.fields))
        dirichlet, mass = tuple(map(held, self._dirichlet)), read(*self._masses, *self._pencil[1:])
        require_no_quantity(
            [*mass, *(own for view in views for part in view.components for own in part)]
        )
        statement = Statement(
            domain,
            finer.space(self._space, self._grid),
            fields,
            tuple(reader.atoms),
            tuple(reader.data),
            residual,
            dirichlet,
            quantities,
            outputs(self._outputs),
            claim,
            outputs(self._field_bounds),
            pull_back,
            views,
            self._grid
            and replace(self._grid, signals=tuple(sorted(self._signals))).divided(finer.substeps),
            mass,
            tuple(source for source, _ in reader.constants if is_assignable(source)),
            tuple(self._periodic),
            tuple(self._profiles),
            Validity(tuple(self._limits)),
            None if self._grid else self._load,
            self._presentation,
            self._is_driven and not self._grid,
        )
        statement = turned(with_inner_integrals(statement))
        if finer == Refinement():
            check_statement(statement)
        return statement

    def _field_views(self) -> dict[str, list[Any]]:
        """An H(curl) or H(div) field has no values at nodes, so it is shown by its means."""
        return {
            self._reader.fields[index].name: list(part(unknown))
            for unknown in self._tests
            if self._reader.fields[unknown.field].conformity
            for index, part in zip(self._parts(unknown.field), (ufl.real, ufl.imag), strict=False)
        }
