"""UFL's tensor algebra, written out as scalar expression trees."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
import ufl.classes as nodes
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives

from ...core.errors import InputError, require
from ...core.expressions import Expr, call, constant, substitute, symbol, symbols
from ..fields import Field
from ..given import BESSEL, is_assignable, require_bessel, require_given, unsupported
from ..integrals import Atom
from .complex_parts import Complex, Value, added, conjugate, joined, operate, parts, squared_modulus
from .symbols import FieldSymbol, InterpolationLabel, Scalar, TestSymbol

Component = tuple[int, ...]

_OPERATIONS = {
    nodes.Sum: "add",
    nodes.Product: "multiply",
    nodes.Division: "divide",
    nodes.Power: "power",
    nodes.MinValue: "min",
    nodes.MaxValue: "max",
    nodes.Atan2: "atan2",
    nodes.Abs: "abs",
    nodes.Sqrt: "sqrt",
    nodes.Exp: "exp",
    nodes.Ln: "log",
    nodes.Sin: "sin",
    nodes.Cos: "cos",
    nodes.Tan: "tan",
    nodes.Asin: "asin",
    nodes.Acos: "acos",
    nodes.Atan: "atan",
    nodes.Sinh: "sinh",
    nodes.Cosh: "cosh",
    nodes.Tanh: "tanh",
    nodes.Erf: "erf",
    nodes.Conditional: "select",
    nodes.LT: "less",
    nodes.LE: "less_equal",
    nodes.EQ: "equal",
    nodes.AndCondition: "min",
    nodes.OrCondition: "max",
}
_REWRITES: dict[type, Callable[..., Value]] = {
    nodes.GT: lambda left, right: operate("less", right, left),
    nodes.GE: lambda left, right: operate("less_equal", right, left),
    nodes.NE: lambda left, right: 1 - parts(operate("equal", left, right))[0],
    nodes.NotCondition: lambda condition: 1 - condition,
    nodes.Conj: conjugate,
    nodes.Real: lambda value: parts(value)[0],
    nodes.Imag: lambda value: parts(value)[1],
}
# UFL would drop these, or fail on them, while it takes the derivatives.
_LOST_IN_LOWERING = (
    nodes.CoordinateDerivative,
    nodes.BaseFormOperator,
    nodes.ReferenceDiv,
    nodes.ReferenceCurl,
)


class Translator:
    """Numbers the atoms and the data symbols as it meets them.

    A Firedrake Constant can be assigned anew, so it stays a "constant" symbol until `valued`.
    Basis functions are real, so a complex field's test function is that of its real part.
    """

    def __init__(self, mesh: Any = None) -> None:
        self.mesh = mesh
        self.constants: list[tuple[Any, Component]] = []
        self._pinned: dict[Expr, Expr] = {}
        self.fields: list[Field] = []
        self.atoms: dict[Atom, int] = {}
        self.data: dict[Any, int] = {}
        self._known: dict[Any, tuple[Any, Value]] = {}

    def components(self, expression: Any) -> tuple[Expr, ...]:
        """The components of a real UFL expression, in C order."""
        return tuple(require_real(value, expression) for value in self.values(expression))

    def values(self, expression: Any) -> tuple[Value, ...]:
        """The same for one that may be complex."""
        if isinstance(expression, list | tuple | np.ndarray):
            expression = ufl.as_tensor(expression)
        require(
            not isinstance(expression, ufl.Form),
            "A form has no value here. Use problem.integral(form), which can be combined with others.",
        )
        try:
            expression = ufl.as_ufl(expression)
        except (ValueError, TypeError):
            raise InputError(f"{expression!r:.80} is not a number or a UFL expression.") from None
        for node in ufl.corealg.traversal.unique_pre_traversal(expression):
            if isinstance(node, _LOST_IN_LOWERING):
                raise unsupported(node)
        lowered = apply_derivatives(apply_algebra_lowering(expression))
        return tuple(self._scalar(lowered, at, {}, "") for at in np.ndindex(lowered.ufl_shape))

    def valued(self, tree: Expr) -> Expr:
        """With the present values of its Constants."""
        known = {}
        for item in symbols(tree, "constant") if "constant" in tree.kinds else ():
            source, at = self.constants[item.index]
            known[item] = constant(np.reshape(source.values(), source.ufl_shape)[at])
        return substitute(tree, known) if known else tree

    def pinned(self, expression: Any) -> tuple[Expr, ...]:
        """The valued components of what shapes the domain, which cannot follow a later assignment."""
        trees = self.components(expression)
        for item in (item for part in trees for item in symbols(part, "constant")):
            self._pinned.setdefault(item, self.valued(item))
        return tuple(map(self.valued, trees))

    def require_pinned_values(self) -> None:
        for item, value in self._pinned.items():
            require(
                self.valued(item) == value,
                f"A Constant that shapes the domain was {value}, and is now {self.valued(item)}. "
                "Make the Problem anew, or use a parameter.",
            )

    def bessel(self, node: Any, argument: Expr) -> Expr:
        return call(BESSEL[node._ufl_class_], int(node.ufl_operands[0]), argument)

    def atom(self, kind: str, atom: Atom) -> Expr:
        return symbol(kind, self.atoms.setdefault(atom, len(self.atoms)))

    def _scalar(self, node: Any, at: Component, indices: dict[int, int], side: str) -> Value:
        free = () if isinstance(node, nodes.Condition) else node.ufl_free_indices
        key = id(node), at, tuple(indices[index] for index in free), side
        if key not in self._known:
            # The node is kept so that its id is not given to another.
            self._known[key] = node, self._translate(node, at, indices, side)
        return self._known[key][1]

    def _translate(self, node: Any, at: Component, indices: dict[int, int], side: str) -> Value:
        kind, operands = node._ufl_class_, node.ufl_operands
        if kind is nodes.Power and isinstance(operands[0], nodes.Abs) and operands[1] == 2:
            # Without its root, this is a polynomial.
            inside = self._scalar(operands[0].ufl_operands[0], (), indices, side)
            if isinstance(inside, Complex):
                return squared_modulus(inside)
        if kind in _OPERATIONS or kind in _REWRITES:
            arguments = [self._scalar(x, at if _shape(x) else (), indices, side) for x in operands]
            return (
                operate(_OPERATIONS[kind], *arguments)
                if kind in _OPERATIONS
                else _REWRITES[kind](*arguments)
            )
        match node:
            case nodes.Indexed():
                fixed = [
                    int(i) if isinstance(i, nodes.FixedIndex) else indices[i.count()]
                    for i in operands[1]
                ]
                return self._scalar(operands[0], (*fixed, *at), indices, side)
            case nodes.IndexSum():
                count, size = node.index().count(), node.dimension()
                return added(
                    [self._scalar(operands[0], at, indices | {count: n}, side) for n in range(size)]
                )
            case nodes.ComponentTensor():
                bound = {index.count(): value for index, value in zip(operands[1], at, strict=True)}
                return self._scalar(operands[0], (), indices | bound, side)
            case nodes.ListTensor():
                return self._scalar(operands[at[0]], at[1:], indices, side)
            case nodes.Restricted():
                return self._scalar(operands[0], at, indices, node.side())
            case nodes.Variable():
                value = self._scalar(operands[0], at, indices, side)
                return (
                    operate("eim", value) if isinstance(operands[1], InterpolationLabel) else value
                )
            case nodes.Zero():
                return constant(0)
            case nodes.ComplexValue():
                return joined(constant(node.value().real), constant(node.value().imag))
            case nodes.ScalarValue():
                return constant(node.value())
            case nodes.Identity() | nodes.PermutationSymbol():
                return constant(float(node[at]))
            case Scalar():
                return node.expression
            case nodes.BesselFunction() if _has_symbols(node) or node.ufl_free_indices:
                require_bessel(node)
                argument = self._scalar(operands[1], (), indices, side)
                return self.bessel(node, require_real(argument, operands[1]))
        return self._leaf(node, at, side)

    def _leaf(self, node: Any, at: Component, side: str) -> Value:
        """A terminal, its derivatives, or a function of position that has no operation of ours."""
        base, order = node, 0
        while isinstance(base, nodes.Grad | nodes.Restricted):
            order += isinstance(base, nodes.Grad)
            side = base.side() if isinstance(base, nodes.Restricted) else side
            base = base.ufl_operands[0]
        if isinstance(base, FieldSymbol | TestSymbol):
            split, field = len(at) - order, self.fields[base.field]
            atom = Atom(
                base.field, at[:split], tuple(sorted(at[split:])), side * (not field.is_scalar)
            )
            if isinstance(base, TestSymbol):
                return self.atom("test", atom)
            if field.is_real_part:
                return Complex(self.atom("state", atom), self.atom("state", atom.imaginary()))
            return self.atom("state", atom)
        require(
            not isinstance(base, nodes.Argument),
            "Write the form with the pair that problem.field(...) returns, "
            "not with TrialFunction or TestFunction.",
        )
        require(
            not _has_symbols(node) and not node.ufl_free_indices,
            f"{type(node).__name__} of a parameter or a field has no counterpart in a reduced "
            f"model: {node!s:.200}",
        )
        if is_assignable(node):
            self.constants.append((node, at))
            return symbol("constant", len(self.constants) - 1)
        require_given(base, self.mesh)
        if side and not isinstance(node, nodes.SpatialCoordinate):
            node = node(side)
        return symbol("data", self.data.setdefault(node[at] if at else node, len(self.data)))


def require_real(value: Value, source: Any) -> Expr:
    if isinstance(value, Complex):
        raise InputError(
            f"A real number is needed, and this is complex. Take its real, imag or abs: {source!s:.200}"
        )
    return value


def _has_symbols(node: Any) -> bool:
    terminals = ufl.corealg.traversal.traverse_unique_terminals(node)
    return any(isinstance(item, Scalar | FieldSymbol | nodes.Argument) for item in terminals)


def _shape(node: Any) -> Component:
    return () if isinstance(node, nodes.Condition) else node.ufl_shape
