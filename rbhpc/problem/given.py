"""What a form may hold besides fields and parameters: given functions of position, and geometry."""

import hashlib
from collections.abc import Iterable
from typing import Any

from ufl import classes
from ufl.corealg.traversal import unique_pre_traversal
from ufl.domain import extract_domains

from ..core.errors import InputError, require

BESSEL = {classes.BesselJ: "bessel_j", classes.BesselY: "bessel_y"}
# The kernel holds any order within this, so that a stranger's file cannot make it loop for long.
MAX_BESSEL_ORDER = 100
# What Firedrake can evaluate on a mesh of simplices that fills its space.
GEOMETRY = (
    classes.SpatialCoordinate,
    classes.FacetNormal,
    classes.CellDiameter,
    classes.MaxCellEdgeLength,
    classes.MinCellEdgeLength,
    classes.Circumradius,
    classes.CellVolume,
    classes.FacetArea,
    classes.Jacobian,
    classes.JacobianInverse,
    classes.JacobianDeterminant,
    classes.CellEdgeVectors,
    classes.CellVertices,
    classes.CellOrigin,
    classes.CellCoordinate,
    classes.ReferenceCellVolume,
    classes.ReferenceFacetVolume,
    classes.ReferenceNormal,
    classes.CellFacetJacobian,
    classes.FacetJacobian,
    classes.FacetJacobianDeterminant,
    classes.FacetJacobianInverse,
)
_OPAQUE = (classes.Coefficient, classes.CellAvg, classes.FacetAvg, *BESSEL, *GEOMETRY)


def unsupported(node: Any) -> InputError:
    return InputError(f"rbhpc does not support {node._ufl_class_.__name__} in forms: {node!s:.200}")


def require_given(node: Any, mesh: Any) -> None:
    """Refuse, by name, what cannot be handed to Firedrake as a function of position."""
    if not isinstance(node, _OPAQUE):
        raise unsupported(node)
    for part in unique_pre_traversal(node):
        is_foreign = isinstance(part, classes.GeometricQuantity) and not isinstance(part, GEOMETRY)
        if is_foreign or isinstance(
            part, classes.BaseFormOperator | classes.Constant | classes.ComplexValue
        ):
            raise unsupported(part)
        if isinstance(part, classes.BesselFunction):
            require_bessel(part)
        require(
            not isinstance(part, classes.Coefficient) or hasattr(part, "dat"),
            f"The Coefficient {part} has no values. Use a firedrake.Function.",
        )
    require(
        all(domain is mesh for domain in extract_domains(node)),
        f"This is on another mesh than the problem: {node!s:.200}",
    )


def require_bessel(node: Any) -> None:
    """Firedrake has no I or K, and would cut a fractional order down to a whole one."""
    if node._ufl_class_ not in BESSEL:
        raise unsupported(node)
    order = node.ufl_operands[0]
    require(
        isinstance(order, classes.IntValue | classes.Zero) and abs(int(order)) < MAX_BESSEL_ORDER,
        f"{node._ufl_class_.__name__} needs a whole order under {MAX_BESSEL_ORDER}, not {order}.",
    )


def bare(given: Any) -> Any:
    """Without its component and its side."""
    while isinstance(given, classes.Indexed | classes.Restricted):
        given = given.ufl_operands[0]
    return given


def functions_in(data: Iterable[Any]) -> list[Any]:
    """Each Firedrake Function once, in the order of their appearance."""
    nodes = (node for given in data for node in unique_pre_traversal(given))
    return list({id(n): n for n in nodes if isinstance(n, classes.Coefficient)}.values())


def is_assignable(node: Any) -> bool:
    """Whether it is a Firedrake Constant."""
    return isinstance(node, classes.ConstantValue) and hasattr(node, "dat")


def constants_in(data: Iterable[Any]) -> list[Any]:
    return [node for given in data for node in unique_pre_traversal(given) if is_assignable(node)]


def structure_digest(data: Iterable[Any]) -> str:
    """Of the expressions, but for their Functions' values. UFL's own text has its counters in it."""
    data = list(data)
    places = {id(function): place for place, function in enumerate(functions_in(data))}

    def text(node: Any) -> str:
        if id(node) in places:
            element = node.ufl_element()
            return f"function {places[id(node)]} {element.family()} {element.degree()}"
        if is_assignable(node):
            return repr(node.values().tolist())
        if isinstance(node, classes.MultiIndex):
            return repr([int(index) for index in node if isinstance(index, classes.FixedIndex)])
        if isinstance(node, classes.ScalarValue):
            return repr(node.value())
        operands = [text(operand) for operand in node.ufl_operands]
        # UFL orders the operands of these by its counters.
        is_commutative = isinstance(node, classes.Sum | classes.Product)
        return f"{node._ufl_class_.__name__}{sorted(operands) if is_commutative else operands}"

    return hashlib.sha256(repr(list(map(text, data))).encode()).hexdigest()[:16]
