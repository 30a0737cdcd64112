/* Prove, before a program runs, that it touches only its own memory. */
#include "machine.h"

static int fits(rb_view view, int64_t rows, int64_t columns, int64_t extra, size_t size)
{
    if (view.offset < 0 || view.row < 0 || view.column < 0 || rows < 1 || columns < 1)
        return 0;
    /* Each product is below 2^62, so the sum cannot overflow. */
    uint64_t last = (uint64_t)view.offset + (uint64_t)(rows - 1) * (uint64_t)view.row +
                    (uint64_t)(columns - 1) * (uint64_t)view.column + (uint64_t)extra;
    return last < size;
}

static int operands_fit(const rb_program *program, const rb_instruction *step)
{
    size_t slots = program->slot_count;
    int64_t rows = step->rows, columns = step->columns, inner = step->inner;
    /* With a stride of 0 any count would fit, and run for ever. */
    if (!fits(step->y, rows, columns, 0, slots) || rows * columns > (int64_t)slots ||
        inner > (int64_t)slots)
        return 0;
    switch (step->opcode) {
    case RB_LOAD:
        return fits(step->a, rows, columns, 0, program->data_count);
    case RB_MAP:
        return step->mode >= 0 && step->mode < RB_FUNCTION_COUNT &&
               fits(step->a, rows, columns, 0, slots) && fits(step->b, rows, columns, 0, slots) &&
               fits(step->c, rows, columns, 0, slots);
    case RB_CONTRACT_DATA:
        return fits(step->a, rows, inner, columns - 1, program->data_count) &&
               fits(step->b, rows, inner, 0, slots);
    case RB_CONTRACT:
        return fits(step->a, rows, inner, 0, slots) && fits(step->b, inner, columns, 0, slots);
    case RB_SOLVE:
        return columns >= rows && fits((rb_view){step->y.offset, step->columns, 1}, rows, columns, 0, slots);
    case RB_LARGEST:
        return columns == 2 && fits(step->a, 1, inner, 0, slots);
    case RB_SIMPLEX:
        return inner > 0 && inner < 4096 && fits(step->b, 1, inner, 0, slots) &&
               fits(step->a, 1, 1, columns * (inner + 1) - 1, program->data_count) &&
               fits(step->c, 1, 1, inner * (inner + 4) - 1, slots);
    default:
        return 0;
    }
}

static const char *check_block(const rb_program *program, size_t first, size_t end, int depth)
{
    for (size_t at = first; at < end; at++) {
        const rb_instruction *step = &program->code[at];
        if (step->opcode != RB_WHILE) {
            if (!operands_fit(program, step))
                return "an instruction is unknown or leaves its memory";
            continue;
        }
        if (depth == RB_MAX_LOOP_DEPTH || step->inner < 0 || (size_t)step->inner >= end - at ||
            step->mode < 0 || step->mode > RB_MAX_ROUNDS ||
            !fits(step->a, 1, 1, 0, program->slot_count))
            return "a loop is malformed";
        const char *fault = check_block(program, at + 1, at + 1 + step->inner, depth + 1);
        if (fault)
            return fault;
        at += step->inner;
    }
    return NULL;
}

const char *rb_check(const rb_program *program)
{
    if (program->slot_count > INT32_MAX || program->data_count > INT32_MAX)
        return "the program is too large";
    if (program->input_count > program->slot_count)
        return "there are more inputs than slots";
    for (size_t index = 0; index < program->result_count; index++)
        if (program->results[index] < 0 || (size_t)program->results[index] >= program->slot_count)
            return "a result is not a slot";
    return check_block(program, 0, program->code_count, 0);
}
