/* Sums of products, with a block of results held in registers. Part of lanes.h. */

/* Cover a row with blocks whose width is a compile-time constant. */
#define FOR_EACH_BLOCK(columns, block)                          \
    do {                                                        \
        int j = 0;                                              \
        for (; j + WIDEST_BLOCK <= (columns); j += WIDEST_BLOCK) \
            block(WIDEST_BLOCK);                                \
        if ((columns) - j > 10) {                               \
            block(8);                                           \
            j += 8;                                             \
        }                                                       \
        switch ((columns) - j) {                                \
        case 1: block(1); break;                                \
        case 2: block(2); break;                                \
        case 3: block(3); break;                                \
        case 4: block(4); break;                                \
        case 5: block(5); break;                                \
        case 6: block(6); break;                                \
        case 7: block(7); break;                                \
        case 8: block(8); break;                                \
        case 9: block(9); break;                                \
        case 10: block(10); break;                              \
        }                                                       \
    } while (0)
#define UNROLLED _Pragma("GCC unroll 16")

/* y[j] (+)= sum_k factor[k] * other(k, j) for j < width */
#define BLOCK_OF_SUMS(y, y_stride, factor, factor_stride, other)                \
    vector sums[16];                                                            \
    UNROLLED for (int n = 0; n < width; n++)                                    \
        sums[n] = s->mode ? (y)[n * (ptrdiff_t)(y_stride)] : (vector){0};       \
    for (ptrdiff_t k = 0; k < s->inner; k++) {                                  \
        vector shared = (factor)[k * (factor_stride)];                          \
        UNROLLED for (ptrdiff_t n = 0; n < width; n++) sums[n] += shared * (other); \
    }                                                                           \
    UNROLLED for (int n = 0; n < width; n++) (y)[n * (ptrdiff_t)(y_stride)] = sums[n]

#if LANES == 1
/* The same sums, four adjacent columns at a time. `row` is where the factors of k = 0 begin. */
INLINE void NAME(block_by_rows)(const rb_instruction *s, double *y, const double *factor,
                                ptrdiff_t factor_stride, const double *row, ptrdiff_t row_stride,
                                const int width)
{
    const int whole = width / 4;
    four fours[4];
    double rest[3];
    ptrdiff_t stride = s->y.column;
    UNROLLED for (int n = 0; n < whole; n++) {
        double *at = y + 4 * n * stride;
        fours[n] = s->mode ? (four){at[0], at[stride], at[2 * stride], at[3 * stride]} : (four){0};
    }
    UNROLLED for (int n = 0; n < width % 4; n++) rest[n] = s->mode ? y[(4 * whole + n) * stride] : 0;
    for (ptrdiff_t k = 0; k < s->inner; k++, row += row_stride) {
        double shared = factor[k * factor_stride];
        UNROLLED for (int n = 0; n < whole; n++) fours[n] += shared * ((const four *)row)[n];
        UNROLLED for (int n = 0; n < width % 4; n++) rest[n] += shared * row[4 * whole + n];
    }
    UNROLLED for (int n = 0; n < 4 * whole; n++) y[n * stride] = fours[n / 4][n % 4];
    UNROLLED for (int n = 0; n < width % 4; n++) y[(4 * whole + n) * stride] = rest[n];
}
#endif

INLINE void NAME(data_block)(const rb_instruction *s, const double *data, vector *slots, int i,
                             int j, const int width)
{
    const double *table = data + AT(s->a, i, 0) + j;
#if LANES == 1
    NAME(block_by_rows)(s, slots + AT(s->y, i, j), slots + AT(s->b, i, 0), s->b.column, table,
                        s->a.column, width);
#else
    BLOCK_OF_SUMS(slots + AT(s->y, i, j), s->y.column, slots + AT(s->b, i, 0), s->b.column,
                  table[k * s->a.column + n]);
#endif
}

INLINE void NAME(slot_block)(const rb_instruction *s, vector *slots, int i, int j, const int width)
{
    const vector *right = slots + AT(s->b, 0, j);
#if LANES == 1
    if (s->b.column == 1) {
        NAME(block_by_rows)(s, slots + AT(s->y, i, j), slots + AT(s->a, i, 0), s->a.column, right,
                            s->b.row, width);
        return;
    }
#endif
    BLOCK_OF_SUMS(slots + AT(s->y, i, j), s->y.column, slots + AT(s->a, i, 0), s->a.column,
                  right[k * s->b.row + n * s->b.column]);
}

static TARGET void NAME(contract_data)(const rb_instruction *step, const double *data, vector *slots)
{
    const rb_instruction s = *step;
#define DATA_BLOCK(width) NAME(data_block)(&s, data, slots, i, j, width)
    for (int i = 0; i < s.rows; i++)
        FOR_EACH_BLOCK(s.columns, DATA_BLOCK);
}

static TARGET void NAME(contract)(const rb_instruction *step, vector *slots)
{
    const rb_instruction s = *step;
#define SLOT_BLOCK(width) NAME(slot_block)(&s, slots, i, j, width)
    for (int i = 0; i < s.rows; i++)
        FOR_EACH_BLOCK(s.columns, SLOT_BLOCK);
}
