"""Tell from its form whether a problem is -div(K ∇u) + c u = f with Robin terms, and data that is
polynomial."""

from collections.abc import Sequence
from dataclasses import dataclass

from ufl import classes

from ....core.errors import InputError
from ....core.expressions import Expr, fold
from ....core.parallel import on_root
from ....problem.given import bare
from ....problem.split import Entry, Term, separate_function, split
from ....problem.statement import Dirichlet, Integrated, Reaction, Statement
from ....problem.structure import is_symmetric, why_no_bound
from ....truth.solver import Truth

# Of the flux's elements. A tetrahedron then has 70 unknowns.
MAX_FLUX_DEGREE = 4


@dataclass(frozen=True, eq=False)
class Diffusion:
    """The residual's terms, those of each integral among the quantities, and each condition's θ and function.

    Data of a degree below `flux_degree` is the divergence, or the normal part, of a flux.
    """

    operator: list[Term]
    load: list[Term]
    functionals: dict[int, list[Term]]
    walls: list[tuple[Dirichlet, list[tuple[Expr, Expr]]]]
    flux_degree: int


def demand(is_met: object, what: str) -> None:
    if not is_met:
        raise InputError(f'offline.mesh_error = "bound" needs {what}. Use "estimate" instead.')


def recognise(truth: Truth) -> Diffusion:
    statement, domain = truth.statement, truth.discretisation.domain
    field = statement.fields[0]
    demand(
        not statement.time and not statement.mode_count,
        "a steady equation, without time or eigenvalues",
    )
    demand(
        len(statement.fields) == 1
        and field.is_nodal
        and field.is_continuous
        and not field.shape
        and not field.tags,
        "one real scalar field of continuous Lagrange elements on the whole mesh, and no further unknown",
    )
    demand(domain.dimension > 1, "a mesh in 2D or 3D")
    demand(
        on_root(truth.comm, lambda: domain.whole is not None and domain.whole.bends is None),
        "a polygonal domain, and this one is curved. With mesh.curved = false its facets are the shape",
    )
    demand(
        not statement.periodic and not any(own.is_floating for own in statement.dirichlet),
        "a field without periodic or floating conditions",
    )
    inner = {*domain.marked, *domain.groups.interior_tags}
    demand(
        all(inner.isdisjoint(own.tags) for own in statement.dirichlet),
        "its Dirichlet conditions on boundary faces",
    )
    for output in statement.outputs:
        reason = why_no_bound(statement, truth.terms, output.expression)
        demand(not reason, f"linear equations and outputs, unlike '{output.name}': {reason}")
    functionals = {}
    for index, quantity in enumerate(statement.quantities):
        demand(
            isinstance(quantity, Integrated | Reaction),
            "outputs of integrals and reactions, not of point values or extrema",
        )
        if isinstance(quantity, Integrated):
            functionals[index] = split(statement, quantity.integrals, False)
    operator = [term for term in truth.terms if term.has_trial]
    load = [term for term in truth.terms if not term.has_trial]
    for term in operator:
        _demand_diffusion(statement, term)
    degrees = [
        _data_degree(statement, term) for terms in (load, *functionals.values()) for term in terms
    ]
    walls = [(own, _separated(statement, own)) for own in statement.dirichlet]
    # A lift or a reaction's test function gives loads of the field's own degree.
    has_lift = any(pairs for _, pairs in walls) or len(functionals) < len(statement.quantities)
    has_mass = any(
        not statement.atoms[entry.test or 0].derivatives
        for term in operator
        for entry in term.entries
    )
    flux_degree = max(
        2, field.degree + (has_lift and has_mass), *(degree + 1 for degree in degrees)
    )
    demand(
        flux_degree <= MAX_FLUX_DEGREE, f"a field and data of degree {MAX_FLUX_DEGREE - 1} at most"
    )
    return Diffusion(operator, load, functionals, walls, flux_degree)


def _demand_diffusion(statement: Statement, term: Term) -> None:
    text = _text(statement, term)
    demand(term.coefficient is None, f"coefficients that separate, unlike {text}")
    demand(is_symmetric(term), f"a symmetric form, without convection, unlike {text}")
    for entry in term.entries:
        orders = _orders(statement, entry)
        demand(
            orders == [0, 0] or (orders == [1, 1] and entry.rule.kind == "cell"),
            f"diffusion, reaction and Robin terms alone, unlike {text}",
        )
        demand(entry.rule.kind != "interior_facet", f"no integral over dS, unlike {text}")
        demand(
            _degree(statement, entry.weight) == 0,
            f"coefficients that are constant in each cell by regions or a DG0 Function, unlike {text}",
        )


def _data_degree(statement: Statement, term: Term) -> int:
    text = _text(statement, term)
    degrees = [_degree(statement, entry.weight) for entry in term.entries]
    demand(
        term.coefficient is None and None not in degrees,
        f"loads and outputs whose weights are polynomials in x, unlike {text}",
    )
    for entry in term.entries:
        highest = {"cell": 1, "exterior_facet": 0}.get(entry.rule.kind, -1)
        demand(
            max(_orders(statement, entry), default=0) <= highest,
            f"integrals of values and gradients over cells, and of values over the boundary, unlike {text}",
        )
    return max(degree or 0 for degree in degrees)


def _separated(statement: Statement, condition: Dirichlet) -> list[tuple[Expr, Expr]]:
    (value,) = condition.vector(1)
    pairs = separate_function(statement, value)
    degrees = [_degree(statement, function) for _, function in pairs or ()]
    demand(
        pairs is not None
        and all(own is not None and own <= statement.fields[0].degree for own in degrees),
        f"Dirichlet values that the elements hold exactly, unlike {statement.describe(value)}",
    )
    return pairs or []


def _text(statement: Statement, term: Term) -> str:
    factor = term.theta * term.coefficient.expression if term.coefficient else term.theta
    return statement.describe(term.integrals(factor)[0].integrand, 200)


def _orders(statement: Statement, entry: Entry) -> list[int]:
    return [
        len(statement.atoms[atom].derivatives)
        for atom in (entry.trial, entry.test)
        if atom is not None
    ]


def _degree(statement: Statement, function: Expr) -> int | None:
    """Within a cell, as a polynomial; None if it is none."""

    def visit(node: Expr, arguments: Sequence[int | None]) -> int | None:
        if node.kind == "data":
            return _degree_of_data(statement, statement.data[node.index])
        degrees = [own for own in arguments if own is not None]
        if len(degrees) < len(arguments):
            return None
        if (
            not any(degrees)
            or node.operation == "add"
            or (node.operation == "select" and not degrees[0])
        ):
            return max(degrees, default=0)
        if node.operation == "multiply" or (node.operation == "divide" and not degrees[1]):
            return sum(degrees)
        exponent = node.arguments[-1]
        is_power = (
            node.operation == "power"
            and exponent.is_constant
            and exponent.value.is_integer()
            and exponent.value > 0
        )
        return degrees[0] * int(exponent.value) if is_power else None

    return fold(function, visit)


def _degree_of_data(statement: Statement, given: object) -> int | None:
    source = bare(given)
    if isinstance(source, classes.Coefficient) and not statement.domain.weighted_points(source):
        return source.ufl_element().embedded_superdegree
    return {classes.SpatialCoordinate: 1, classes.FacetNormal: 0}.get(source._ufl_class_)
