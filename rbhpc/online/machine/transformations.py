"""Programs made from programs: without what no result needs, and with exact derivatives."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from ...core.derivatives import derivative
from ...core.expressions import OPERATIONS, Expr, call, total
from .builder import Builder, Slots
from .instructions import FUNCTIONS, INNER, MODE, OPCODE, OPCODES, ROWS, A, B, C, Y
from .program import Program


def _slots(step: np.ndarray, view: int, rows: int, columns: int) -> Slots:
    offset, row, column = step[view : view + 3].astype(np.intp)
    return offset + row * np.arange(rows)[:, None] + column * np.arange(columns)


def _operands(step: np.ndarray) -> tuple[Slots, list[Slots]]:
    """The slots that an instruction writes, and those that it reads."""
    rows, columns, inner = step[ROWS : INNER + 1]
    result = _slots(step, Y, rows, columns)
    match OPCODES[step[OPCODE]]:
        case "map":
            count = OPERATIONS[FUNCTIONS[step[MODE]]][0]
            return result, [_slots(step, view, rows, columns) for view in (A, B, C)[:count]]
        case "contract_data":
            return result, [_slots(step, B, rows, inner)]
        case "contract":
            return result, [_slots(step, A, rows, inner), _slots(step, B, inner, columns)]
        case "solve" | "while":
            return result, [result]
        case "largest":
            return result, [_slots(step, A, 1, inner)]
        case "simplex":
            return result, [_slots(step, B, 1, inner)]
    return result, []


def pruned(program: Program) -> Program:
    """Without the instructions on which no result depends."""
    code, operands = program.code, [_operands(step) for step in program.code]
    is_loop = code[:, OPCODE] == OPCODES.index("while")
    is_needed, is_kept = np.zeros(program.slot_count, dtype=bool), np.zeros(len(code), dtype=bool)
    is_needed[program.results] = True
    count = -1
    while count != is_kept.sum():
        count = is_kept.sum()
        for at in np.flatnonzero(~is_kept)[::-1]:
            written, read = operands[at]
            if (
                is_kept[at + 1 : at + 1 + code[at, INNER]].any()
                if is_loop[at]
                else is_needed[written].any()
            ):
                is_kept[at] = True
                for slots in read:
                    is_needed[slots] = True
    shorter = code.copy()
    for at in np.flatnonzero(is_loop):
        shorter[at, INNER] = is_kept[at + 1 : at + 1 + code[at, INNER]].sum()
    return replace(program, code=shorter[is_kept])


def tangent(program: Program) -> Program:
    """Takes the inputs and then a direction; gives the results' derivatives along it.

    Every slot gets a twin for its derivative, and each instruction is preceded by its own
    linearisation. Run through a converged iteration, that gives the solution's exact derivative.
    """
    code = Builder(2 * program.input_count)
    first, twin = len(code.inputs), program.slot_count
    code.new(twin)
    # Nothing writes to the twins of constants.
    code.zeros(twin)
    data_offset = code.store(program.data)
    for source, target in zip(np.split(code.inputs, 2), (first, first + twin), strict=True):
        code.copy(source, target + np.arange(program.input_count))

    def moved(step: np.ndarray, *twinned: int) -> list[int]:
        """The instruction with some of its views on the twins."""
        step = step.copy()
        step[list(twinned)] += twin
        return step.tolist()

    def write(steps: Iterator[np.ndarray]) -> None:
        for step in steps:
            result, read = _operands(step)
            match OPCODES[step[OPCODE]]:
                case "while":
                    with code.while_any(result[0, 0], step[MODE]):
                        write(iter([next(steps) for _ in range(step[INNER])]))
                    continue
                case "map":
                    rule = _chain_rule(FUNCTIONS[step[MODE]])
                    code.apply(rule, *read, *(slots + twin for slots in read), out=result + twin)
                case "contract_data":
                    code.emit(moved(step, Y, B))
                case "contract":
                    code.emit(moved(step, Y, A))
                    code.matmul(read[0], read[1] + twin, result + twin, add=True)
                case "solve":
                    if step[MODE]:
                        _fill_lower_triangles(code, result, result + twin)
                    again = code.copy(result)
                    code.emit(moved(step))
                    size = len(result)
                    code.matmul(result[:, :size] + twin, result[:, size:], again[:, size:])
                    code.apply(
                        Expr.__sub__, result[:, size:] + twin, again[:, size:], out=again[:, size:]
                    )
                    code.copy(code.solve(again), result[:, size:] + twin)
                    continue
                case "largest":
                    code.emit(moved(step))
                    code.copy(code.pick(read[0][0] + twin, result[0, 1]), result[0, 0] + twin)
                    continue
            code.emit(moved(step))

    write(iter(program.relocated(first, data_offset)))
    return code.finish([program.results.astype(np.intp) + first + twin])


def _fill_lower_triangles(code: Builder, *matrices: Slots) -> None:
    for matrix in matrices:
        for row in range(1, len(matrix)):
            code.copy(matrix[:row, row], matrix[row, :row])


@cache
def _chain_rule(operation: str) -> Callable[..., Expr]:
    @cache
    def rule(*symbols: Expr) -> Expr:
        arguments, slopes = symbols[: len(symbols) // 2], symbols[len(symbols) // 2 :]
        if operation == "select":
            return call("select", arguments[0], *slopes[1:])
        value = call(operation, *arguments)
        # What does not move adds nothing, even where the function's own slope is infinite.
        pairs = zip(arguments, slopes, strict=True)
        return total(
            call("select", slope, derivative(value, argument) * slope, 0)
            for argument, slope in pairs
        )

    return rule
