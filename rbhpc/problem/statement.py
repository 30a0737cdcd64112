"""A problem in scalar expression trees: what the truth solver and the offline stage work from.

Symbols: "parameter"; "data", a given function of position; "state" and "test", an `Atom` of the
solution or of the test function; in outputs, "quantity"; in field bounds, "error".
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..core.expressions import ZERO, Expr, fold, show, symbol, symbols
from ..core.parameters import ParameterSpace
from ..core.timegrid import TimeGrid
from ..online.reductions.interface import Output
from ..online.validity import Validity
from .domain import Domain
from .fields import Field
from .geometry.pullback import PullBack
from .integrals import Atom, Integral, Rule
from .presentation import Presentation


@dataclass(frozen=True)
class Dirichlet:
    """`component` counts the field's components in C order. A floating value is an unknown constant.

    An H(curl) or H(div) field has a whole vector as its value, of which the trace counts.
    """

    field: int
    component: int
    tags: tuple[int, ...]
    value: Expr | tuple[Expr, ...]
    is_floating: bool = False

    def vector(self, size: int) -> tuple[Expr, ...]:
        """The value of every component, with zero for those that it does not hold."""
        if isinstance(self.value, tuple):
            return self.value
        return tuple(self.value if own == self.component else ZERO for own in range(size))


@dataclass(frozen=True)
class Periodic:
    """The field at `rotation` x + `shift` on the image is that at x on the source, turned if a vector."""

    field: int
    source: tuple[int, ...]
    image: tuple[int, ...]
    rotation: tuple[tuple[float, ...], ...]
    shift: tuple[float, ...]


@dataclass(frozen=True)
class Profile:
    """On some facets, or else cells, the field is a function of `coordinate` alone.

    A field with profiles is zero where it has none. `from_zero` makes it zero at the least coordinate too.
    """

    field: int
    coordinate: Expr
    tags: tuple[int, ...]
    is_on_facets: bool
    from_zero: bool


@dataclass(frozen=True)
class Integrated:
    integrals: tuple[Integral, ...]


@dataclass(frozen=True)
class Reaction:
    """The residual, tested with 1 on the Dirichlet nodes of `tags` and 0 on all others."""

    field: int
    component: int
    tags: tuple[int, ...]


@dataclass(frozen=True)
class Peak:
    """The largest nodal value of `sign` times a component, over some regions or all.

    With an `axis`, it is that coordinate of the node instead.
    """

    field: int
    component: int
    sign: float
    tags: tuple[int, ...]
    axis: int | None = None


@dataclass(frozen=True)
class SurfacePeak(Peak):
    """The same over the facets with these tags."""

    # Tells its digest from that of a peak over regions.
    place: str = "facets"


@dataclass(frozen=True)
class ExpressionPeak:
    """The largest value of any function of the solution, at the nodes of each cell of some regions.

    With an `axis`, it is that coordinate of the node instead.
    """

    expression: Expr
    tags: tuple[int, ...]
    axis: int | None = None


@dataclass(frozen=True)
class Eigenvalue:
    """Counted from the lowest, and from 0."""

    index: int


@dataclass(frozen=True)
class PointValue:
    """An atom at a place of the mesh. A scalar unknown has no place."""

    atom: Atom
    place: tuple[float, ...]


@dataclass(frozen=True)
class View:
    """A function of the solution that `fields` shows. The integrals of each component, then of 1."""

    name: str
    components: tuple[tuple[Integral, ...], ...]


Quantity = Integrated | Reaction | Peak | ExpressionPeak | PointValue | Eigenvalue


@dataclass(frozen=True)
class StabilityClaim:
    """A user's lower bound of the stability constant, in the norm of a form or in the default one."""

    bound: Expr
    norm: tuple[Integral, ...]


@dataclass(frozen=True, eq=False)
class Statement:
    """`data` holds a UFL expression per data symbol; the coordinates come first.

    `constants` are the Firedrake Constants whose values the trees hold. In an eigenproblem, `residual` and
    `mass` are the two forms of the pencil, and there is no `time`. `load` is the column of the parameter
    that drives a steady problem, if it names one; it may be `is_driven` without.
    """

    domain: Domain
    space: ParameterSpace
    fields: tuple[Field, ...]
    atoms: tuple[Atom, ...]
    data: tuple[Any, ...]
    residual: tuple[Integral, ...]
    dirichlet: tuple[Dirichlet, ...]
    quantities: tuple[Quantity, ...]
    outputs: tuple[Output, ...]
    stability: StabilityClaim | None = None
    field_bounds: tuple[Output, ...] = ()
    pull_back: PullBack | None = None
    views: tuple[View, ...] = ()
    time: TimeGrid | None = None
    mass: tuple[Integral, ...] = ()
    constants: tuple[Any, ...] = ()
    periodic: tuple[Periodic, ...] = ()
    profiles: tuple[Profile, ...] = ()
    validity: Validity = field(default_factory=Validity)
    load: int | None = None
    presentation: Presentation = field(default_factory=Presentation)
    is_driven: bool = False

    @property
    def mode_count(self) -> int:
        """How many eigenvalues it asks for."""
        return max((q.index + 1 for q in self.quantities if isinstance(q, Eigenvalue)), default=0)

    def fields_in(self, expression: Expr, kind: str = "state") -> set[int]:
        return {self.atoms[item.index].field for item in symbols(expression, kind)}

    @property
    def inertia(self) -> tuple[Integral, ...]:
        """What a time step adds to the residual: the mass form over w Δt."""
        rate = self.time.rate if self.time else 0
        return tuple(item._replace(integrand=rate * item.integrand) for item in self.mass if rate)

    def describe(self, expression: Expr, limit: int = 400) -> str:
        return show(expression, self._symbol_names(), limit)

    def fingerprints(self) -> dict[str, str]:
        """Digests that tell whether another statement has the same equations and outputs."""
        fields = [(f.name, f.degree, f.shape, f.is_continuous) for f in self.fields]
        outputs = [(output.name, output.expression) for output in self.outputs]
        maps = (
            [item.position for item in self.pull_back.geometry.maps.values()]
            if self.pull_back
            else []
        )
        in_time = [self.time, self.mass, [f.initial for f in self.fields]] if self.time else []
        points = filter(None, map(self.domain.weighted_points, self.data))
        form = [fields, self.atoms, self.residual, self.dirichlet, maps, *in_time, *points]
        form += [
            (i, f.family, f.tags) for i, f in enumerate(self.fields) if f.tags or not f.is_nodal
        ]
        form += [(item.field, item.source, item.image) for item in self.periodic]
        form += [self.mass] * bool(self.mode_count)
        form += self.profiles
        return {
            "form": _digest(form),
            "outputs": _digest([self.quantities, outputs]),
            "box": _digest([(p.name, p.low, p.high, p.scale) for p in self.space.parameters]),
        }

    def _symbol_names(self) -> Mapping[Expr, str]:
        names = {symbol("parameter", i): name for i, name in enumerate(self.space.names)}
        names |= {symbol("data", i): str(item) for i, item in enumerate(self.data)}
        for index, atom in enumerate(self.atoms):
            text = self.fields[atom.field].name + "".join(f"[{i}]" for i in atom.component)
            text += "".join(f".dx({i})" for i in atom.derivatives)
            names[symbol("state", index)], names[symbol("test", index)] = text, f"test_{text}"
        return names


def _rounded_key(node: Expr, arguments: list[str]) -> str:
    ordered = sorted(arguments) if node.operation in ("add", "multiply") else arguments
    return hashlib.sha256(
        f"{node.operation} {node.value:.11g} {node.kind} {node.index} {ordered}".encode()
    ).hexdigest()


def _digest(value: Any) -> str:
    def text(item: Any) -> str:
        if isinstance(item, Expr):
            # Numbers that went through a linear solve differ in their last digits between machines.
            return fold(item, _rounded_key)
        # Stored digests must stay valid, so these leave out what format 1 lacks.
        if isinstance(item, Rule) and item.scheme == "default":
            return text(item[:2])
        if isinstance(item, TimeGrid):
            return text([item.column, item.end, item.steps, item.scheme, item.signals])
        if hasattr(item, "__dataclass_fields__"):
            return text(list(vars(item).values()))
        return f"({','.join(map(text, item))})" if isinstance(item, list | tuple) else repr(item)

    return hashlib.sha256(text(value).encode()).hexdigest()[:16]


def multiplier_name(field: str, component: tuple[int, ...]) -> str:
    """Of the unknown with which `zero_mean` holds a component of a field."""
    return "_".join(["source_of", field, *map(str, component)])
