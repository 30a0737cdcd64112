"""A problem's fields and scalar unknowns."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import ufl

from ...core.errors import require, unknown_name
from ...core.parameters import Parameter
from ..domain import Domain, Names, flatten_names
from ..fields import CONFORMITY, LAGRANGE, SCALAR, SPELLINGS, Field
from ..geometry.shaping import Mesher
from ..reading.symbols import FieldSymbol, TestSymbol
from .shape import ShapePart

# Far above real use: a tetrahedron then has 1,771 unknowns.
MAX_DEGREE = 20
# Each adds a row and a column that may be dense, and a few forms to compile.
MAX_SCALARS = 1000


class UnknownPart(ShapePart):
    def __init__(
        self, domain: Domain | Mesher, parameters: Mapping[str, Parameter | float]
    ) -> None:
        super().__init__(domain, parameters)
        self._tests: dict[FieldSymbol, TestSymbol] = {}

    def field(
        self,
        name: str,
        degree: int = 1,
        *,
        shape: int | tuple[int, ...] = (),
        continuous: bool = True,
        initial: Any = 0.0,
        family: str = LAGRANGE,
        on: Names | None = None,
        complex: bool = False,
    ) -> tuple[Any, Any]:
        """A new field and its test function. Several fields make a mixed problem.

        Newton starts from `initial`, corrected smoothly so that it meets the Dirichlet data. In a
        transient problem, `initial` is the value at time zero. Outside the regions `on`, both are zero.
        """
        if family not in SPELLINGS:
            raise unknown_name("family", f"{family!s:.80}", sorted(set(SPELLINGS.values())))
        family, shape = SPELLINGS[family], (shape,) if isinstance(shape, int) else tuple(shape)
        if family == "DG":
            family, continuous = LAGRANGE, False
        require(
            isinstance(degree, int) and degree >= continuous,
            f"Field '{name}' needs a whole degree of at least {int(continuous)}, not {degree}.",
        )
        require(
            degree <= MAX_DEGREE, f"Field '{name}' has degree {degree}. The limit is {MAX_DEGREE}."
        )
        if family in CONFORMITY:
            size = self.domain.dimension
            require(
                size > 1 and continuous and shape in ((), (size,)),
                f"A field of the family {family} is a vector in 2D or 3D, and takes no other shape and "
                "no continuous=False.",
            )
            shape = (size,)
        tags = () if on is None else self.domain.groups.region_tags(*flatten_names([on]))
        require(on is None or tags, f"Field '{name}' is on an empty list of regions.")
        tags = () if list(tags) == self.domain.groups.cell_tags else tags
        return self._add_field(
            Field(name, degree, shape, continuous, (), family, tags, complex), initial
        )

    def unknown(self, name: str, *, initial: Any = 0.0, complex: bool = False) -> tuple[Any, Any]:
        """One scalar unknown and its test symbol, for a constraint, a circuit or a balance."""
        count = sum(field.is_scalar for field in self._reader.fields)
        require(count < MAX_SCALARS, f"A problem has {MAX_SCALARS:,} scalar unknowns at most.")
        return self._add_field(Field(name, 0, (), False, (), SCALAR, (), complex), initial)

    def _add_field(self, field: Field, initial: Any) -> tuple[Any, Any]:
        name, fields = field.name, self._reader.fields
        require(name.isidentifier(), f"Field name '{name}' must be letters, digits and '_'.")
        names = [f"{name}.real", f"{name}.imag"] if field.is_real_part else [name]
        require(
            all(name != other.name.partition(".")[0] for other in fields),
            f"Field '{name}' exists already.",
        )
        what = f"The initial value of '{name}'"
        starts = self._reader.given(initial, math.prod(field.shape), what, field.is_real_part)
        require(
            not field.is_scalar or all("data" not in start[0].kinds for start in starts),
            f"{what} cannot depend on position.",
        )
        space, index = ufl.FunctionSpace(self.mesh, field.element(self.mesh)), len(fields)
        for own, start in zip(names, starts, strict=True):
            fields.append(
                replace(field, name=own, initial=start, is_real_part=own.endswith(".real"))
            )
        unknown = FieldSymbol(space, name, index)
        self._tests[unknown] = TestSymbol(space, name, index)
        return unknown, self._tests[unknown]

    def _parts(self, field: int) -> range:
        """The field, and its imaginary part if it has one."""
        return range(field, field + 1 + self._reader.fields[field].is_real_part)
