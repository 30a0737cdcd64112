/* The linear programs of the successive constraint method, by the dual simplex method.
 *
 * Minimise cost . t over 0 <= t <= 1 with row_j . t >= limit_j. Only the multipliers of the rows
 * come back. The caller turns any non-negative multipliers into a valid bound by weak duality,
 * so neither the tolerances here nor the cap on iterations can make a bound wrong. */
#include <math.h>

#include "machine.h"

#define FEASIBILITY 1e-13
#define LEAST_PIVOT 1e-10

typedef struct {
    ptrdiff_t size, row_count;
    const double *rows; /* each row is followed by its limit */
    double *point, *multipliers, *weights;
    double *edges;  /* edge k moves off active constraint k and keeps the others */
    double *active; /* the row that each active constraint is, or -1 for a face of the box */
} tableau;

/* The most violated constraint: a row, or row_count + 2 q (+ 1) for the faces t_q = 0 (1). */
static ptrdiff_t most_violated(const tableau *lp, double *violation)
{
    ptrdiff_t found = -1;
    *violation = FEASIBILITY;
    for (ptrdiff_t j = 0; j < lp->row_count; j++) {
        const double *row = lp->rows + j * (lp->size + 1);
        double lack = row[lp->size];
        for (ptrdiff_t q = 0; q < lp->size; q++)
            lack -= row[q] * lp->point[q];
        if (lack > *violation)
            *violation = lack, found = j;
    }
    for (ptrdiff_t face = 0; face < 2 * lp->size; face++) {
        double lack = face % 2 ? lp->point[face / 2] - 1 : -lp->point[face / 2];
        if (lack > *violation)
            *violation = lack, found = lp->row_count + face;
    }
    return found;
}

/* Write the entering constraint as a combination of the active ones. */
static void express(const tableau *lp, ptrdiff_t entering)
{
    ptrdiff_t face = entering - lp->row_count;
    for (ptrdiff_t k = 0; k < lp->size; k++) {
        const double *edge = lp->edges + k * lp->size;
        double weight = face < 0 ? 0 : face % 2 ? -edge[face / 2] : edge[face / 2];
        for (ptrdiff_t q = 0; face < 0 && q < lp->size; q++)
            weight += edge[q] * lp->rows[entering * (lp->size + 1) + q];
        lp->weights[k] = weight;
    }
}

/* The active constraint whose multiplier reaches zero first; among ties, the largest pivot. */
static ptrdiff_t leaving(const tableau *lp)
{
    ptrdiff_t found = -1;
    double least = INFINITY, scale = 1;
    for (ptrdiff_t k = 0; k < lp->size; k++)
        scale = fabs(lp->weights[k]) > scale ? fabs(lp->weights[k]) : scale;
    for (ptrdiff_t k = 0; k < lp->size; k++) {
        if (!(lp->weights[k] > LEAST_PIVOT * scale))
            continue;
        double ratio = lp->multipliers[k] / lp->weights[k];
        if (ratio < least || (found >= 0 && ratio == least && lp->weights[k] > lp->weights[found]))
            least = ratio, found = k;
    }
    return found;
}

static void exchange(tableau *lp, ptrdiff_t out, double violation)
{
    double *pivot = lp->edges + out * lp->size, step = lp->multipliers[out] / lp->weights[out];
    for (ptrdiff_t q = 0; q < lp->size; q++) {
        pivot[q] /= lp->weights[out];
        lp->point[q] += violation * pivot[q];
    }
    for (ptrdiff_t k = 0; k < lp->size; k++) {
        if (k == out || lp->weights[k] == 0)
            continue;
        double rest = lp->multipliers[k] - step * lp->weights[k];
        lp->multipliers[k] = rest > 0 ? rest : 0;
        for (ptrdiff_t q = 0; q < lp->size; q++)
            lp->edges[k * lp->size + q] -= lp->weights[k] * pivot[q];
    }
    lp->multipliers[out] = step;
}

void rb_simplex(const rb_instruction *step, const double *data, double *slots, int lanes, int lane)
{
    ptrdiff_t size = step->inner;
    double *scratch = slots + (ptrdiff_t)step->c.offset * lanes;
    tableau lp = {size, step->columns, data + step->a.offset, scratch, scratch + size,
                  scratch + 2 * size, scratch + 4 * size, scratch + 3 * size};
    /* The best corner of the box is dual feasible. */
    for (ptrdiff_t q = 0; q < size; q++) {
        double cost = slots[(step->b.offset + q * step->b.column) * lanes + lane];
        for (ptrdiff_t other = 0; other < size; other++)
            lp.edges[q * size + other] = 0;
        lp.edges[q * size + q] = cost < 0 ? -1 : 1;
        lp.point[q] = cost < 0;
        lp.multipliers[q] = fabs(cost);
        lp.active[q] = -1;
    }
    for (ptrdiff_t round = 0; round < 20 * size + 2 * lp.row_count; round++) {
        double violation;
        ptrdiff_t entering = most_violated(&lp, &violation);
        if (entering < 0)
            break;
        express(&lp, entering);
        ptrdiff_t out = leaving(&lp);
        if (out < 0)
            break;
        exchange(&lp, out, violation);
        lp.active[out] = entering < lp.row_count ? entering : -1;
    }
    double *result = slots + (ptrdiff_t)step->y.offset * lanes + lane;
    ptrdiff_t stride = (ptrdiff_t)step->y.column * lanes;
    for (ptrdiff_t j = 0; j < lp.row_count; j++)
        result[j * stride] = 0;
    for (ptrdiff_t k = 0; k < size; k++) {
        double row = lp.active[k];
        if (row >= 0 && row < lp.row_count)
            result[(ptrdiff_t)row * stride] += lp.multipliers[k];
    }
}
