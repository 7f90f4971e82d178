/* The kernels on 128-bit vectors: NEON or SSE2. */
#include "variants.h"

#ifdef ISAACS_HAS_BASELINE
#define LANE_BYTES 16
#define ENTRY run_baseline
#include "kernels/jobs.h"
#endif
