/* One copy of the machine per instruction set, and the choice among them. */
#include "machine.h"

#include <math.h>

#if defined(__x86_64__)
#include <immintrin.h>

#define LANES 1
#define WIDEST_BLOCK 16
#define NAME(name) name##_one
#define TARGET __attribute__((target("avx2,fma")))
#include "lanes.h"

#define RUN_ONE run_one
#define LANES 8
#define WIDEST_BLOCK 16
#define NAME(name) name##_avx512
#define TARGET __attribute__((target("avx512f,avx512dq,fma")))
#define SQUARE_ROOT(x) _mm512_sqrt_pd(x)
#define ANY(mask) _mm512_test_epi64_mask((__m512i)(mask), (__m512i)(mask))
#include "lanes.h"

#define RUN_ONE run_one
#define LANES 4
#define WIDEST_BLOCK 8
#define NAME(name) name##_avx2
#define TARGET __attribute__((target("avx2,fma")))
#define SQUARE_ROOT(x) _mm256_sqrt_pd(x)
#define ANY(mask) _mm256_movemask_pd((__m256d)(mask))
#include "lanes.h"
#endif

#define LANES 2
#define WIDEST_BLOCK 8
#define NAME(name) name##_baseline
#define TARGET
#define SQUARE_ROOT(x) ((vector){sqrt((x)[0]), sqrt((x)[1])})
#define ANY(mask) ((mask)[0] | (mask)[1])
#include "lanes.h"

int rb_instruction_sets(rb_instruction_set *found)
{
    int count = 0;
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
        found[count++] = (rb_instruction_set){"avx512", run_avx512};
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        found[count++] = (rb_instruction_set){"avx2", run_avx2};
#endif
    found[count++] = (rb_instruction_set){"baseline", run_baseline};
    return count;
}
