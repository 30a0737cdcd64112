"""Write kernel programs in array notation.

A value in a program is a NumPy array of slot numbers, so slicing, transposing and broadcasting
give the strided views that instructions take. Arrays of floats are constant data.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Array, Indices
from ...core.errors import InputError, require
from ...core.expressions import Expr, bind, walk
from .program import FUNCTIONS, OPCODE, OPCODES, Program

Slots = Indices
Operand = Slots | float
Scope = dict[Expr, Slots]
View = tuple[int, int, int]

# A query's working memory: 256 MB for eight lanes. docs/database.md states it.
MAX_SLOTS = 4_000_000
# Up to here, products on whole vectors beat a call of pow for each lane.
MAX_POWER_BY_PRODUCTS = 8
# Each band of a triangle is an instruction, and computes a little below the diagonal. Two rows halve
# the instructions for one entry each.
ROWS_PER_BAND = 2
_UNUSED: View = (0, 0, 0)
# A table of so many numbers is stored in panels of the kernel's widest block. It is then read in order,
# which lets the processor fetch ahead where a model outgrows its cache.
LARGE_TABLE, PANEL = 4096, 16


class Builder:
    def __init__(self, input_count: int, is_polishing: bool = False) -> None:
        # Whether iterations go on to round-off, as derivatives need.
        self.is_polishing = is_polishing
        self._slot_count = 0
        self._data: list[Array] = []
        self._data_size = 0
        self._data_offsets: dict[bytes, int] = {}
        self._constants: dict[bytes, Slots] = {}
        # Constants load before all else, so that a loop that never runs cannot skip one.
        self._prologue: list[list[int]] = []
        self._code: list[list[int]] = []
        # Of each program that is called: its first slot, and its instructions but for the constants.
        self._called: dict[Program, tuple[int, list[list[int]]]] = {}
        self.inputs = self.new(input_count)

    def finish(self, results: Sequence[Slots]) -> Program:
        return Program(
            code=np.array(self._prologue + self._code, dtype=np.int32),
            data=np.concatenate([np.zeros(0), *self._data]),
            results=np.concatenate([np.ravel(slots) for slots in results]).astype(np.int32),
            input_count=len(self.inputs),
            slot_count=self._slot_count,
        )

    def new(self, *shape: int) -> Slots:
        first = self._slot_count
        self._slot_count += int(math.prod(shape))
        require(
            self._slot_count <= MAX_SLOTS, "The model needs more memory than the kernel allows."
        )
        return np.arange(first, self._slot_count).reshape(shape)

    def constant(self, values: ArrayLike) -> Slots:
        """Slots that hold `values` and must not be written to."""
        values = np.asarray(values, dtype=float)
        key = values.tobytes()
        if key not in self._constants:
            slots = self._constants[key] = self.new(values.size)
            if values.size:
                source = (self.store(values), 0, 1)
                self._prologue.append(_instruction("load", 0, slots, 0, source))
        return self._constants[key].reshape(values.shape)

    def zeros(self, count: int) -> Slots:
        """New slots that are zero until they are written to. Others may hold what an earlier run left."""
        slots = self.new(count)
        self._prologue.append(_instruction("load", 0, slots, 0, (self.store(np.zeros(1)), 0, 0)))
        return slots

    def map(self, function: str, *operands: Operand, out: Slots | None = None) -> Slots:
        """Apply one of the expression operations slot by slot, with broadcasting."""
        slots = [self.constant(x) if isinstance(x, float) else np.asarray(x) for x in operands]
        if out is None:
            out = self.new(*np.broadcast_shapes(*(item.shape for item in slots)))
        if np.size(out):
            views = [_view(np.broadcast_to(item, np.shape(out))) for item in slots]
            self._code.append(_instruction("map", FUNCTIONS.index(function), out, 0, *views))
        return out

    def copy(self, source: Operand, out: Slots | None = None) -> Slots:
        return self.map("eim", source, out=out)

    def gather(self, slots: Slots) -> Slots:
        """A copy in adjacent slots, of ones that need not be evenly spaced."""
        return self.scatter(slots, self.new(len(slots)))

    def scatter(self, sources: Slots, targets: Slots) -> Slots:
        """Copy between two vectors of slots, neither of which need be evenly spaced."""
        strides, first = np.diff([sources, targets]).T.tolist(), 0
        while first < len(sources):
            last = first
            # The kernel takes no negative stride.
            while (
                last < len(strides) and strides[last] == strides[first] and min(strides[last]) >= 0
            ):
                last += 1
            self.copy(sources[first : last + 1], targets[first : last + 1])
            first = last + 1
        return targets

    def evenly_spaced(self, slots: Slots) -> Slots:
        """These slots, or else a copy of them."""
        return (
            self.gather(slots) if np.diff(slots, 2).any() or (np.diff(slots) < 0).any() else slots
        )

    def call(self, program: Program, *inputs: Slots) -> Slots:
        """A copy of its results. All calls of one program share its data and its slots."""
        if program not in self._called:
            first = int(self.new(program.slot_count)[0])
            steps = program.relocated(first, self.store(program.data))
            count = int(np.argmax(steps[:, OPCODE] != OPCODES.index("load")))
            self._prologue += steps[:count].tolist()
            self._called[program] = first, steps[count:].tolist()
        first, body = self._called[program]
        ends = np.cumsum([len(own) for own in inputs])
        require(ends[-1] == program.input_count, "A model is called with other inputs than it has.")
        for source, end in zip(inputs, ends, strict=True):
            self.copy(source, first + np.arange(end - len(source), end))
        self._code += body
        return self.gather(first + program.results.astype(np.intp))

    def scope(self) -> Scope:
        """A scope in which the parameter symbols are the program's inputs."""
        return bind("parameter", self.inputs)

    def expression(self, root: Expr, scope: Scope, out: Slots | None = None) -> Slots:
        """Evaluate a tree. `scope` gives its symbols, and keeps every node for reuse."""
        for node in walk(root):
            if node in scope:
                continue
            if node.operation == "symbol":
                raise InputError(f"The model uses {node}, which it does not define.")
            operands = [scope[argument] for argument in node.arguments]
            if node.is_constant:
                scope[node] = self.constant(node.value)
            elif node.operation == "eim":
                scope[node] = operands[0]
            elif node.operation == "power" and _is_small_integer(node.arguments[1].value):
                scope[node] = self._integer_power(operands[0], int(node.arguments[1].value))
            else:
                scope[node] = self.map(node.operation, *operands)
        return scope[root] if out is None else self.copy(scope[root], out)

    def expressions(self, roots: Sequence[Expr], scope: Scope) -> Slots:
        """Several scalar trees, in adjacent slots."""
        out = self.new(len(roots))
        for root, slot in zip(roots, out, strict=True):
            self.expression(root, scope, slot)
        return out

    def combine(
        self, weights: Slots, tables: Array, out: Slots | None = None, add: bool = False
    ) -> Slots:
        """Σ_k weights[k] tables[k], for constant tables that are numbers, vectors or matrices.

        With weights[k, i], row i of the result has weights of its own. The tables are then
        matrices, or vectors that serve every row.
        """
        per_row = weights.ndim == 2
        shape = (weights.shape[1], tables.shape[-1]) if per_row else tables.shape[1:]
        out = self.new(*shape) if out is None else out
        if not len(tables) or not np.size(out):
            return out if add else self.copy(0.0, out)
        columns = np.atleast_2d(out).shape[1]
        if not per_row and np.ndim(out) == 2 and _is_contiguous(out):
            self.combine(weights, tables.reshape(len(tables), -1), out.ravel(), add)
            return out
        if not per_row and np.ndim(out) == 1 and columns > PANEL and tables.size >= LARGE_TABLE:
            whole = columns - columns % PANEL
            panels = tables[:, :whole].reshape(len(tables), -1, PANEL)
            self._contract_data(weights, panels, out[:whole].reshape(-1, PANEL), add)
            self.combine(weights, tables[:, whole:], out[whole:], add)
        else:
            self._contract_data(weights, tables.reshape(len(tables), -1, columns), out, add)
        return out

    def _contract_data(self, weights: Slots, tables: Array, out: Slots, add: bool) -> None:
        layout, (rows, columns) = np.moveaxis(tables, 0, 1), np.atleast_2d(out).shape
        table = (self.store(layout), layout[0].size if len(layout) > 1 else 0, columns)
        factors = _view(np.broadcast_to(weights.T, (rows, len(tables))))
        self._code.append(_instruction("contract_data", add, out, len(tables), table, factors))

    def combine_upper(self, weights: Slots, tables: Array, out: Slots) -> None:
        """As `combine`, for square tables, of whose sum only the upper triangle is needed."""
        for first in range(0, len(out), ROWS_PER_BAND):
            band = slice(first, first + ROWS_PER_BAND), slice(first, None)
            self.combine(weights, tables[:, *band], out[band])

    def matmul(
        self, left: Slots, right: Slots, out: Slots | None = None, add: bool = False
    ) -> Slots:
        """`left @ right`, for vectors and matrices of slots."""
        out = self.new(*left.shape[:-1], *right.shape[1:]) if out is None else out
        if not len(right) or not np.size(out):
            return out if add else self.copy(0.0, out)
        if right.ndim == 1:
            left, right = right, np.atleast_2d(left).T
        self._code.append(_instruction("contract", add, out, len(right), _view(left), _view(right)))
        return out

    def solve(self, augmented: Slots, is_positive: bool = False) -> Slots:
        """Solve A X = B in the contiguous matrix [A | B], which is overwritten.

        `is_positive` tells that A is symmetric and positive definite. Only its upper triangle is read.
        """
        if len(augmented):
            self._code.append(_instruction("solve", is_positive, augmented, 0))
        return augmented[:, len(augmented) :]

    def largest(self, values: Slots) -> Slots:
        """Two slots: the maximum and its index."""
        out = self.new(2)
        self._code.append(_instruction("largest", 0, out, len(values), _view(values)))
        return out

    def multipliers(self, cost: Slots, rows: Array, limits: Array) -> Slots:
        """Those of the rows in the linear program min cost · t, rows · t ≥ limits, 0 ≤ t ≤ 1."""
        out, size = self.new(len(rows)), len(cost)
        scratch = _view(self.new(size * (size + 4)))
        table = (self.store(np.column_stack([rows, limits])), 0, 0)
        if len(rows):
            self._code.append(_instruction("simplex", 0, out, size, table, _view(cost), scratch))
        return out

    def apply(
        self, function: Callable[..., Expr], *operands: Slots, out: Slots | None = None
    ) -> Slots:
        """Evaluate the tree that `function` builds from one symbol per operand, with broadcasting."""
        scope = bind("local", operands)
        return self.expression(function(*scope), scope, out)

    def fold(self, function: str, values: Slots) -> Slots:
        """Join the rows of `values` with a function of two arguments."""
        return reduce(lambda left, right: self.map(function, left, right), values)

    def pick(self, values: Slots, index: Slots) -> Slots:
        """`values[index]`, with each query's own index."""
        is_chosen = self.map("equal", self.constant(np.arange(len(values))), index)
        return self.combine(self.map("select", is_chosen, values, 0.0), np.ones(len(values)))

    def switch(self, index: Slots, count: int, branch: Callable[[int], Slots]) -> Slots:
        """The result of `branch(index)`. A branch runs only if a query in the vector takes it."""
        if count == 1:
            return branch(0)
        result = None
        for number in range(count):
            is_taken = self.map("equal", index, float(number))
            with self.while_any(is_taken, 1):
                slots = branch(number)
                result = self.new(*np.shape(slots)) if result is None else result
                self.map("select", is_taken, slots, result, out=result)
        require(result is not None, "The model has no anchor.")
        return np.asarray(result)

    def norm(self, values: Slots) -> Slots:
        return self.map("sqrt", self.matmul(values, values))

    @contextmanager
    def while_any(self, condition: Slots, most_rounds: int) -> Iterator[None]:
        """Repeat the block while `condition` is nonzero for any query that shares the vector."""
        header = len(self._code)
        self._code.append([])
        yield
        length = len(self._code) - header - 1
        self._code[header] = _instruction("while", most_rounds, condition, length, _view(condition))

    def _integer_power(self, base: Slots, exponent: int) -> Slots:
        result = base
        for _ in range(abs(exponent) - 1):
            result = self.map("multiply", result, base)
        return result if exponent > 0 else self.map("divide", 1.0, result)

    def emit(self, instruction: list[int]) -> None:
        self._code.append(instruction)

    def store(self, values: Array) -> int:
        """Add constant data, and tell where it begins."""
        flat = np.ascontiguousarray(values, dtype=float).ravel()
        key = flat.tobytes()
        if key not in self._data_offsets:
            self._data_offsets[key] = self._data_size
            self._data.append(flat)
            self._data_size += flat.size
        return self._data_offsets[key]


def _is_small_integer(value: float) -> bool:
    return value.is_integer() and 0 < abs(value) <= MAX_POWER_BY_PRODUCTS


def _is_contiguous(slots: Slots) -> bool:
    return bool((np.diff(slots.ravel()) == 1).all())


def _view(slots: Slots) -> View:
    if np.size(slots) == 1:
        return int(slots.item()), 0, 0
    grid = np.atleast_2d(slots)
    first = int(grid[0, 0])
    row = int(grid[1, 0]) - first if grid.shape[0] > 1 else 0
    column = int(grid[0, 1]) - first if grid.shape[1] > 1 else 0
    if grid[-1, -1] != first + row * (grid.shape[0] - 1) + column * (grid.shape[1] - 1):
        raise ValueError("Slots must be evenly spaced.")
    return first, row, column


def _instruction(opcode: str, mode: int, out: Slots, inner: int, *operands: View) -> list[int]:
    views = [_view(out), *operands, _UNUSED, _UNUSED, _UNUSED][:4]
    header = [OPCODES.index(opcode), int(mode), *np.atleast_2d(out).shape, inner]
    return header + [number for view in views for number in view]
