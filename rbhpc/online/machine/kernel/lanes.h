/* The machine for one vector width. machine.c includes this once per instruction set. */

#define vector NAME(vector)
#define lane_mask NAME(lane_mask)
#if LANES > 1
typedef double vector __attribute__((vector_size(8 * LANES), may_alias));
typedef int64_t lane_mask __attribute__((vector_size(8 * LANES), may_alias));
#define LANE(x, lane) (x)[lane]
#define CHOOSE(mask, yes, no) \
    ((vector)(((lane_mask)(mask) & (lane_mask)(yes)) | (~(lane_mask)(mask) & (lane_mask)(no))))
#define MAGNITUDE(x) ((vector)((lane_mask)(x) & INT64_MAX))
#else
/* For a single query. The SIMD width then goes to the rows of its matrices. */
typedef double vector;
typedef int64_t lane_mask;
typedef double four __attribute__((vector_size(32), aligned(8), may_alias));
#define LANE(x, lane) (x)
#define CHOOSE(mask, yes, no) ((mask) ? (yes) : (no))
#define MAGNITUDE(x) fabs(x)
#define SQUARE_ROOT(x) sqrt(x)
#define ANY(mask) (mask)
#endif

#define INLINE static inline __attribute__((always_inline)) TARGET
#define SPLAT(x) ((x) - (vector){0})
#define AT(view, i, j) ((view).offset + (ptrdiff_t)(i) * (view).row + (ptrdiff_t)(j) * (view).column)

#include "contractions.h"
#include "functions.h"
#include "solvers.h"

static TARGET void NAME(execute)(const rb_instruction *step, const rb_instruction *end,
                                 const double *data, vector *slots)
{
    for (; step < end; step++) {
        switch (step->opcode) {
        case RB_LOAD:
            for (int i = 0; i < step->rows; i++)
                for (int j = 0; j < step->columns; j++)
                    slots[AT(step->y, i, j)] = SPLAT(data[AT(step->a, i, j)]);
            break;
        case RB_MAP:
            NAME(map)(step, slots);
            break;
        case RB_CONTRACT_DATA:
            NAME(contract_data)(step, data, slots);
            break;
        case RB_CONTRACT:
            NAME(contract)(step, slots);
            break;
        case RB_SOLVE:
            NAME(solve)(slots + step->y.offset, step->rows, step->columns, step->mode);
            break;
        case RB_LARGEST:
            NAME(largest)(step, slots);
            break;
        case RB_SIMPLEX:
            for (int lane = 0; lane < LANES; lane++)
                rb_simplex(step, data, (double *)slots, LANES, lane);
            break;
        case RB_WHILE:
            for (int round = 0; round < step->mode; round++) {
                lane_mask is_set = (lane_mask)(slots[step->a.offset] != 0);
                if (!ANY(is_set))
                    break;
                NAME(execute)(step + 1, step + 1 + step->inner, data, slots);
            }
            step += step->inner;
            break;
        }
    }
}

static TARGET void NAME(run)(const rb_program *program, const double *inputs, size_t count,
                             double *results, size_t stride, double *workspace)
{
    vector *slots = (vector *)workspace;
#ifdef RUN_ONE
    if (count == 1) {
        RUN_ONE(program, inputs, count, results, stride, workspace);
        return;
    }
#undef RUN_ONE
#endif
    /* The loads that open a program set its constants, which no query changes. */
    const rb_instruction *body = program->code, *end = body + program->code_count;
    while (body < end && body->opcode == RB_LOAD)
        body++;
    NAME(execute)(program->code, body, program->data, slots);
    for (size_t first = 0; first < count; first += LANES) {
        size_t used = count - first < LANES ? count - first : LANES;
        /* Spare lanes repeat the first query, so they never prolong a loop. */
        for (size_t lane = 0; lane < LANES; lane++) {
            const double *query = inputs + (first + (lane < used ? lane : 0)) * program->input_count;
            for (size_t index = 0; index < program->input_count; index++)
                LANE(slots[index], lane) = query[index];
        }
        NAME(execute)(body, end, program->data, slots);
        for (size_t index = 0; index < program->result_count; index++)
            for (size_t lane = 0; lane < used; lane++)
                results[index * stride + first + lane] = LANE(slots[program->results[index]], lane);
    }
}

#undef LANES
#undef WIDEST_BLOCK
#undef NAME
#undef TARGET
#undef SQUARE_ROOT
#undef ANY
#undef LANE
#undef CHOOSE
#undef MAGNITUDE
