/* The kernels are compiled once for each vector width, and isaacs.c chooses at run time. */
#ifndef ISAACS_VARIANTS_H
#define ISAACS_VARIANTS_H

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <string.h>

#include "isaacs.h"
#include "fixed.h"

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "The guarantee relies on NaN and infinity: build without -ffast-math."
#endif
#if DBL_MANT_DIG < 53
#error "The allowance for rounding assumes 64-bit doubles."
#endif

#if defined(__GNUC__) && (defined(__x86_64__) || defined(__aarch64__))
#define ISAACS_HAS_BASELINE /* SSE2 or NEON, which these processors always have */
#if defined(__x86_64__)
#define ISAACS_HAS_AVX
#endif
#endif
#if !defined(ISAACS_FIXED) || !defined(ISAACS_HAS_BASELINE)
#define ISAACS_HAS_PORTABLE
#endif

void ISAACS_NAME(run_portable)(isaacs_filter *filter, int job);
void ISAACS_NAME(run_baseline)(isaacs_filter *filter, int job);
void ISAACS_NAME(run_avx2)(isaacs_filter *filter, int job);
void ISAACS_NAME(run_avx512)(isaacs_filter *filter, int job);

#endif
