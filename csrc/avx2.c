/* The kernels on AVX2. */
#include "variants.h"

#ifdef ISAACS_HAS_AVX
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC target("avx2,fma")
#endif
#define LANE_BYTES 32
#define ENTRY run_avx2
#include "kernels/jobs.h"
#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
