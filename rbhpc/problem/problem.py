"""What a user writes: a parametrized PDE in UFL, with its outputs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import ufl

from ..core.errors import require
from ..core.expressions import Expr
from ..core.parameters import Parameter
from ..online.reductions.interface import Output
from .domain import Domain
from .forms import check_statement
from .geometry.shaping import Mesher
from .integrals import Integral
from .parts.outputs import OutputPart
from .statement import Integrated, StabilityClaim, Statement, View


class Problem(OutputPart):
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

    def statement(self) -> Statement:
        """The finished problem, checked."""
        require(self._equations, "The problem has no equation. Call problem.equation(F).")
        require(self._outputs, "The problem has no output. Call problem.output(name, value).")
        degree = self.quadrature_degree
        if degree is None:
            degree = 2 * max(1, *(field.degree for field in self._fields))
        self._check_shape()
        pull_back, valued = self._pull_back, self._reader.valued

        def read(form: Any) -> tuple[Integral, ...]:
            integrals = self._reader.integrals(form, degree)
            return pull_back.integrals(integrals) if pull_back else integrals

        def given(function: Expr) -> Expr:
            return pull_back.given(valued(function)) if pull_back else valued(function)

        def outputs(named: Mapping[str, Output]) -> tuple[Output, ...]:
            return tuple(replace(o, expression=valued(o.expression)) for o in named.values())

        residual = tuple(integral for form in self._equations for integral in read(form))
        quantities = tuple(
            Integrated(read(q)) if isinstance(q, ufl.Form) else q for q in self._quantities
        )
        views = tuple(
            View(name, tuple(read(part * self.dx) for part in [*parts, 1]))
            for name, parts in self._views.items()
        )
        claim = None
        if self._stability is not None:
            bound, norm = self._stability
            claim = StabilityClaim(
                valued(bound), () if norm is None else self._reader.integrals(norm, degree)
            )
        # Reading and pulling back add to the tables of symbols, so those are taken last.
        fields = tuple(replace(f, initial=tuple(map(given, f.initial))) for f in self._fields)
        dirichlet = tuple(replace(item, value=given(item.value)) for item in self._dirichlet)
        mass = tuple(integral for form in self._masses for integral in read(form))
        statement = Statement(
            self.domain,
            self._space,
            fields,
            tuple(self._reader.atoms),
            tuple(self._reader.data),
            residual,
            dirichlet,
            quantities,
            outputs(self._outputs),
            claim,
            outputs(self._field_bounds),
            pull_back,
            views,
            self._grid and replace(self._grid, signals=tuple(sorted(self._signals))),
            mass,
            tuple(source for source, _ in self._reader.constants),
        )
        check_statement(statement)
        return statement
