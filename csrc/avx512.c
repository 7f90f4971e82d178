/* The kernels on AVX-512. */
#include "variants.h"

#ifdef ISAACS_HAS_AVX
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx512f,avx512vl,avx512dq,avx2,fma"))),        \
                             apply_to = function)
#else
#pragma GCC target("avx512f,avx512vl,avx512dq,avx2,fma")
#endif
#define LANE_BYTES 64
#define ENTRY run_avx512
#include "kernels/jobs.h"
#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
