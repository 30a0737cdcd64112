"""Formulas as users type them, parsed into expression trees. No text is ever run."""

import ast
import math
import re
from functools import reduce
from typing import NamedTuple

from .errors import InputError, require, unknown_name
from .expressions import Expr, call, constant, symbol, walk

# A line of text, many times over. Python's parser, and the forms that hold the tree, recurse.
MAX_LENGTH, MAX_DEPTH = 2000, 100
_UNARY = "abs sqrt exp log sin cos tan asin acos atan sinh cosh tanh erf".split()
_FUNCTIONS = [*_UNARY, "ln", "log10", "atan2", "min", "max", "where"]
_OPERATORS = {ast.Add: "add", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power"}
_SPELLINGS = {"^": "**", "×": "*", "·": "*", "−": "-", "²": "**2", "³": "**3", "π": "pi"}
_FORTRAN_EXPONENT = re.compile(r"(?<![\w.])(\d+\.?\d*|\.\d+)[dD](?=[+-]?\d)")


class Formula(NamedTuple):
    """The symbols of `tree` are of the kind "name", and count into `names`."""

    tree: Expr
    names: tuple[str, ...]


def parse_formula(text: str, has_dotted_names: bool = False) -> Formula:
    """A dotted name is a component's own, such as `coil.power`.

    >>> parse_formula("2 * h^0.5 + where(z > 0, 1D3, 0)").names
    ('h', 'z')
    """
    require(len(text) <= MAX_LENGTH, f"A formula has {MAX_LENGTH:,} characters at most.")
    plain = _FORTRAN_EXPONENT.sub(r"\1e", " ".join(text.split()))
    plain = plain.translate(str.maketrans(_SPELLINGS))
    try:
        # Python would take the rest of the line for a comment.
        root = ast.parse(plain.replace("#", "?"), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"'{text:.80}' is no number, parameter or formula. Numbers in a formula have no units, "
            "and a product needs its *."
        ) from None
    names: list[str] = []
    tree = _tree(root, names, 0)
    for name in names:
        if "." in name and not has_dotted_names:
            raise _cannot_hold(name)
    require(
        all(math.isfinite(node.value) for node in walk(tree) if node.is_constant),
        f"The formula '{text:.80}' is not finite.",
    )
    return Formula(tree, tuple(names))


def _tree(node: ast.expr, names: list[str], depth: int) -> Expr:
    require(depth < MAX_DEPTH, f"A formula has {MAX_DEPTH} levels of operations at most.")

    def part(own: ast.expr) -> Expr:
        return _tree(own, names, depth + 1)

    match node:
        case ast.Constant(int() | float() as value) if not isinstance(value, bool):
            return constant(float(str(value)))
        case ast.Name("pi"):
            return constant(math.pi)
        case ast.Name() | ast.Attribute(ast.Name()):
            name = ast.unparse(node)
            names += [name] * (name not in names)
            return symbol("name", names.index(name))
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return -part(operand) if isinstance(sign, ast.USub) else part(operand)
        case ast.BinOp(left, ast.Sub(), right):
            return part(left) - part(right)
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            return call(_OPERATORS[type(operator)], part(left), part(right))
        case ast.Compare(left, [ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE() as test], [right]):
            sides = [part(left), part(right)][:: -1 if isinstance(test, ast.Gt | ast.GtE) else 1]
            return call("less" if isinstance(test, ast.Lt | ast.Gt) else "less_equal", *sides)
        case ast.Call(ast.Name(name), arguments, []):
            return _applied(name, [part(own) for own in arguments])
    raise _cannot_hold(ast.unparse(node))


def _cannot_hold(text: str) -> InputError:
    return InputError(
        f"A formula cannot hold '{text:.80}'. It has numbers, names, + - * / ^, "
        "single comparisons and functions."
    )


def _applied(name: str, arguments: list[Expr]) -> Expr:
    if name not in _FUNCTIONS:
        raise unknown_name("function", name, _FUNCTIONS)
    if name in ("min", "max"):
        require(len(arguments) > 1, f"{name} takes two arguments or more.")
        return reduce(lambda left, right: call(name, left, right), arguments)
    count = {"atan2": 2, "where": 3}.get(name, 1)
    require(len(arguments) == count, f"{name} takes {count} argument{'s' * (count > 1)}.")
    if name == "log10":
        return call("log", *arguments) / math.log(10)
    return call({"ln": "log", "where": "select"}.get(name, name), *arguments)
