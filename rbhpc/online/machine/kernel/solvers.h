/* Dense solves, each lane its own. A singular lane ends in infinities or NaN. Part of lanes.h. */

#define PANEL 4
/* A block of PANEL rows must fit in the registers. */
#define SOLVE_WIDTH (LANES == 1 || LANES == 8 ? 4 : 2)
/* Rows are swapped one lane at a time, so only when the diagonal is this much too small. */
#define PIVOT_THRESHOLD 0.1

static TARGET void NAME(swap_rows)(vector *a, ptrdiff_t n, ptrdiff_t columns, ptrdiff_t k,
                                   lane_mask is_small)
{
    for (int lane = 0; lane < LANES; lane++) {
        if (!LANE(is_small, lane))
            continue;
        ptrdiff_t row = k;
        for (ptrdiff_t i = k + 1; i < n; i++)
            if (fabs(LANE(a[i * columns + k], lane)) > fabs(LANE(a[row * columns + k], lane)))
                row = i;
        for (ptrdiff_t j = 0; j < columns; j++) {
            double held = LANE(a[k * columns + j], lane);
            LANE(a[k * columns + j], lane) = LANE(a[row * columns + j], lane);
            LANE(a[row * columns + j], lane) = held;
        }
    }
}

INLINE void NAME(pivot)(vector *a, ptrdiff_t n, ptrdiff_t columns, ptrdiff_t k)
{
    vector limit = MAGNITUDE(a[k * columns + k]) * (1 / PIVOT_THRESHOLD);
    lane_mask is_small = {0};
    for (ptrdiff_t i = k + 1; i < n; i++)
        is_small |= (lane_mask)(MAGNITUDE(a[i * columns + k]) > limit);
    if (__builtin_expect(ANY(is_small) != 0, 0))
        NAME(swap_rows)(a, n, columns, k, is_small);
}

/* c[r, w] -= sum_k left[r, k] right[k, w], with c in registers. All three lie in one matrix. */
INLINE void NAME(subtract_block)(vector *c, const vector *left, const vector *right, ptrdiff_t stride,
                                 ptrdiff_t depth, const int height, const int width)
{
#if LANES == 1
    if (width == PANEL) {
        four sums[PANEL];
        UNROLLED for (int r = 0; r < height; r++) sums[r] = *(four *)(c + r * stride);
        for (ptrdiff_t k = 0; k < depth; k++, right += stride)
            UNROLLED for (int r = 0; r < height; r++)
                sums[r] -= left[r * stride + k] * *(const four *)right;
        UNROLLED for (int r = 0; r < height; r++) *(four *)(c + r * stride) = sums[r];
        return;
    }
#endif
    vector sums[PANEL][PANEL];
    UNROLLED for (int r = 0; r < height; r++)
        UNROLLED for (int w = 0; w < width; w++) sums[r][w] = c[r * stride + w];
    for (ptrdiff_t k = 0; k < depth; k++, right += stride)
        UNROLLED for (int r = 0; r < height; r++)
            UNROLLED for (int w = 0; w < width; w++) sums[r][w] -= left[r * stride + k] * right[w];
    UNROLLED for (int r = 0; r < height; r++)
        UNROLLED for (int w = 0; w < width; w++) c[r * stride + w] = sums[r][w];
}

INLINE void NAME(subtract_rows)(vector *c, const vector *left, const vector *right, ptrdiff_t stride,
                                ptrdiff_t depth, ptrdiff_t width, const int height)
{
    ptrdiff_t j = 0;
    for (; j + SOLVE_WIDTH <= width; j += SOLVE_WIDTH)
        NAME(subtract_block)(c + j, left, right + j, stride, depth, height, SOLVE_WIDTH);
    for (int rest = width % SOLVE_WIDTH; rest > 0; rest--, j++)
        NAME(subtract_block)(c + j, left, right + j, stride, depth, height, 1);
}

/* The same for any height and width. */
static TARGET void NAME(subtract)(vector *c, const vector *left, const vector *right, ptrdiff_t stride,
                                  ptrdiff_t depth, ptrdiff_t height, ptrdiff_t width)
{
    if (!depth)
        return;
    ptrdiff_t at = 0;
    for (; height >= PANEL; height -= PANEL, at += PANEL * stride)
        NAME(subtract_rows)(c + at, left + at, right, stride, depth, width, PANEL);
    switch (height) {
    case 1: NAME(subtract_rows)(c + at, left + at, right, stride, depth, width, 1); break;
    case 2: NAME(subtract_rows)(c + at, left + at, right, stride, depth, width, 2); break;
    case 3: NAME(subtract_rows)(c + at, left + at, right, stride, depth, width, 3); break;
    }
}

/* Apply a panel's own pivots to its rows, to the right of it. */
INLINE void NAME(finish_rows)(vector *a, ptrdiff_t columns, ptrdiff_t first, const int height)
{
    vector *rows = a + first * columns, factors[PANEL][PANEL];
    UNROLLED for (int r = 1; r < height; r++)
        UNROLLED for (int k = 0; k < r; k++) factors[r][k] = rows[r * columns + first + k];
    _Pragma("GCC ivdep") for (ptrdiff_t j = first + height; j < columns; j++) {
        vector x[PANEL];
        UNROLLED for (int r = 0; r < height; r++) {
            x[r] = rows[r * columns + j];
            UNROLLED for (int k = 0; k < r; k++) x[r] -= factors[r][k] * x[k];
            if (r)
                rows[r * columns + j] = x[r];
        }
    }
}

/* Crout's elimination with row exchanges, a panel at a time, so that entries are seldom stored. */
INLINE void NAME(general_panel)(vector *a, ptrdiff_t n, ptrdiff_t columns, ptrdiff_t first,
                                const int height)
{
    vector *rows = a + first * columns;
    NAME(subtract)(rows + first, rows, a + first, columns, first, n - first, height);
    UNROLLED for (int step = 0; step < height; step++) {
        ptrdiff_t k = first + step;
        NAME(pivot)(a, n, columns, k);
        vector *diagonal = a + k * columns + k, top[PANEL], inverse = *diagonal = 1.0 / *diagonal;
        UNROLLED for (int j = 1; j < height - step; j++) top[j] = diagonal[j];
        for (ptrdiff_t i = k + 1; i < n; i++) {
            vector *row = a + i * columns + k, factor = *row *= inverse;
            UNROLLED for (int j = 1; j < height - step; j++) row[j] -= factor * top[j];
        }
    }
    ptrdiff_t end = first + height;
    NAME(subtract)(rows + end, rows, a + end, columns, first, height, columns - end);
    NAME(finish_rows)(a, columns, first, height);
}

/* A symmetric positive matrix needs no exchanges, and only its upper triangle is read. */
INLINE void NAME(symmetric_panel)(vector *a, ptrdiff_t n, ptrdiff_t columns, ptrdiff_t first,
                                  const int height)
{
    /* Every panel keeps its multipliers in the last rows, which thus stay in the cache. */
    vector *rows = a + first * columns, *left = a + (n - height) * columns, block[PANEL][PANEL];
    for (ptrdiff_t k = 0; k < first; k++) {
        vector inverse = a[k * columns + k];
        UNROLLED for (int r = 0; r < height; r++)
            left[r * columns + k] = a[k * columns + first + r] * inverse;
    }
    /* Stale values under the diagonal could be subnormal, and slow. */
    UNROLLED for (int r = 1; r < height; r++)
        UNROLLED for (int k = 0; k < r; k++) rows[r * columns + first + k] = (vector){0};
    NAME(subtract)(rows + first, left, a + first, columns, first, height, columns - first);
    UNROLLED for (int r = 0; r < height; r++)
        UNROLLED for (int j = r; j < height; j++) block[r][j] = rows[r * columns + first + j];
    UNROLLED for (int k = 0; k < height; k++) {
        block[k][k] = 1.0 / block[k][k];
        UNROLLED for (int r = k + 1; r < height; r++) {
            block[r][k] = block[k][r] * block[k][k];
            UNROLLED for (int j = r; j < height; j++) block[r][j] -= block[r][k] * block[k][j];
        }
    }
    UNROLLED for (int r = 0; r < height; r++)
        UNROLLED for (int j = 0; j < height; j++) rows[r * columns + first + j] = block[r][j];
    NAME(finish_rows)(a, columns, first, height);
}

INLINE void NAME(eliminate_panel)(vector *a, ptrdiff_t n, ptrdiff_t columns, ptrdiff_t first,
                                  int is_symmetric, const int height)
{
    if (is_symmetric)
        NAME(symmetric_panel)(a, n, columns, first, height);
    else
        NAME(general_panel)(a, n, columns, first, height);
}

/* After the elimination, whose diagonal holds the inverses of the pivots. */
INLINE void NAME(substitute_panel)(vector *a, ptrdiff_t n, ptrdiff_t columns, ptrdiff_t first,
                                   ptrdiff_t j, const int height)
{
    vector *rows = a + first * columns, x[PANEL];
    UNROLLED for (int r = 0; r < height; r++) x[r] = rows[r * columns + j];
    for (ptrdiff_t k = n - 1; k >= first + height; k--)
        UNROLLED for (int r = 0; r < height; r++) x[r] -= rows[r * columns + k] * a[k * columns + j];
    UNROLLED for (int k = height - 1; k >= 0; k--) {
        rows[k * columns + j] = x[k] *= rows[k * columns + first + k];
        UNROLLED for (int r = 0; r < k; r++) x[r] -= rows[r * columns + first + k] * x[k];
    }
}

static TARGET void NAME(solve)(vector *a, ptrdiff_t n, ptrdiff_t columns, int is_symmetric)
{
    ptrdiff_t whole = n - n % PANEL;
#define LAST_PANEL(function, ...)                                    \
    switch (n - whole) {                                             \
    case 1: NAME(function)(a, n, columns, whole, __VA_ARGS__, 1); break; \
    case 2: NAME(function)(a, n, columns, whole, __VA_ARGS__, 2); break; \
    case 3: NAME(function)(a, n, columns, whole, __VA_ARGS__, 3); break; \
    }
    for (ptrdiff_t first = 0; first < whole; first += PANEL)
        NAME(eliminate_panel)(a, n, columns, first, is_symmetric, PANEL);
    LAST_PANEL(eliminate_panel, is_symmetric)
    for (ptrdiff_t j = n; j < columns; j++) {
        LAST_PANEL(substitute_panel, j)
        for (ptrdiff_t first = whole - PANEL; first >= 0; first -= PANEL)
            NAME(substitute_panel)(a, n, columns, first, j, PANEL);
    }
}
