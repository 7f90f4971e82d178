/* The choice of vector width, and the portable kernels. */
#include "variants.h"

#ifdef ISAACS_HAS_PORTABLE
#define LANE_BYTES 0
#define ENTRY run_portable
#include "kernels/jobs.h"
#endif

int ISAACS_NAME(widest_lanes)(void) {
#ifdef ISAACS_HAS_AVX
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq")
                   ? ISAACS_LANES_AVX512
                   : ISAACS_LANES_AVX2;
#endif
#ifdef ISAACS_HAS_BASELINE
    return ISAACS_LANES_BASELINE;
#else
    return ISAACS_LANES_PORTABLE;
#endif
}

void ISAACS_NAME(run)(isaacs_filter *filter, int job) {
    switch (filter->lanes) {
#ifdef ISAACS_HAS_AVX
    case ISAACS_LANES_AVX512: ISAACS_NAME(run_avx512)(filter, job); break;
    case ISAACS_LANES_AVX2: ISAACS_NAME(run_avx2)(filter, job); break;
#endif
#ifdef ISAACS_HAS_BASELINE
    case ISAACS_LANES_BASELINE: ISAACS_NAME(run_baseline)(filter, job); break;
#endif
#ifdef ISAACS_HAS_PORTABLE
    case ISAACS_LANES_PORTABLE: ISAACS_NAME(run_portable)(filter, job); break;
#endif
    }
}
