/* Arithmetic on rows, in vectors of LANE_BYTES bytes, or in plain C where that is 0. */
#ifndef ISAACS_LANES_H
#define ISAACS_LANES_H

#if LANE_BYTES
#define VECTOR(bytes) __attribute__((vector_size(bytes), aligned(4)))
typedef double doubles VECTOR(LANE_BYTES);
typedef int64_t bits VECTOR(LANE_BYTES);
typedef float floats VECTOR(LANE_BYTES);
typedef double narrow VECTOR(LANE_BYTES < 32 ? LANE_BYTES : 32); /* divides ISAACS_QUAD doubles */
static inline doubles magnitudes(doubles v) { return (doubles)((bits)v & INT64_MAX); }
static inline doubles maxima(doubles a, doubles b) {
    bits first = (bits)(a > b);
    return (doubles)((first & (bits)a) | (~first & (bits)b));
}
#else
typedef double doubles;
typedef float floats;
typedef double narrow;
static inline doubles magnitudes(doubles v) { return fabs(v); }
static inline doubles maxima(doubles a, doubles b) { return a > b ? a : b; }
#endif

enum {
    DOUBLES = sizeof(doubles) / sizeof(double),
    FLOATS = sizeof(floats) / sizeof(float),
    NARROW = sizeof(narrow) / sizeof(double),
    STRIDE = DOUBLES < 4 ? 8 / DOUBLES : 2, /* vectors of a row in one turn of a loop */
    FEW = 6                                 /* rows of generators that are summed in one pass */
};

#if defined(__GNUC__) && defined(__OPTIMIZE__)
#define ALWAYS_INLINE inline __attribute__((always_inline))
#define SPREAD _Pragma("GCC unroll 16") /* for a short loop whose sums belong in registers */
#define ROLLED _Pragma("GCC unroll 1")
#define APART __attribute__((noinline))
#else
#define ALWAYS_INLINE inline
#define SPREAD
#define ROLLED
#define APART
#endif

/* Where the model is a constant, the loops over its programs are unrolled, and the slopes that are
 * always zero are left out. isaacs_runtime/engine/specialisation.py writes such sources. */
#if defined(ISAACS_UNROLLED) && defined(__GNUC__) && defined(__OPTIMIZE__) &&                      \
    !defined(__OPTIMIZE_SIZE__)
#define UNROLLING 1
#define UNROLL _Pragma("GCC unroll 1024")
#else
#define UNROLLING 0
#define UNROLL
#endif
#define INLINE static ALWAYS_INLINE

#define PI 3.14159265358979323846
#define ROUNDING 1e-12
#define HUGE_SIZE 1e100

static inline double least(double a, double b) { return a < b ? a : b; }
static inline double most(double a, double b) { return a > b ? a : b; }
static inline int padded(int count, int unit) { return (count + unit - 1) / unit * unit; }

static inline double clip(double x, double low, double high) {
    return x < low ? low : x > high ? high : x;
}

static inline void copy(double *to, const double *from, int count) {
    for (int i = 0; i < count; i++) to[i] = from[i];
}

static inline void fill(double *to, double value, int count) {
    for (int i = 0; i < count; i++) to[i] = value;
}

static inline int bounded(const double *x, int count) {
    double size = 0;
    for (int i = 0; i < count; i++) size += fabs(x[i]);
    return size < HUGE_SIZE;
}

static inline double wind(double angle, double to) {
    return angle - 2 * PI * floor((angle - to) / (2 * PI) + 0.5);
}

/* Whether a value can depend on any of `count` inputs. Asking pays where the answer is
 * known to the compiler, and where there are no vectors. */
static inline int may_read(uint32_t support, int first, int count) {
    return (!UNROLLING && NARROW > 1) || (support >> first % 32 & ((1u << count) - 1));
}

INLINE void mix(double *out, const double *rows, int width, const int32_t *sources,
                const double *weights, int count, const uint32_t *supports) {
#if UNROLLING
    UNROLL for (int c = 0; c < width; c += NARROW) {
        narrow zero = {0}, sum = -zero; /* adding to -0 changes nothing, so it costs nothing */
        UNROLL for (int k = 0; k < count; k++) {
            if (may_read(supports[sources[k]], c, NARROW))
                sum += weights[k] * *(const narrow *)(rows + sources[k] * width + c);
        }
        *(narrow *)(out + c) = sum;
    }
#else
    for (int c = 0; c < width; c += ISAACS_QUAD) {
        narrow sums[ISAACS_QUAD / NARROW], zero = {0};
        SPREAD for (int v = 0; v < ISAACS_QUAD / NARROW; v++) sums[v] = zero;
        for (int k = 0; k < count; k++) {
            const narrow *row = (const narrow *)(rows + sources[k] * width + c);
            if (!may_read(supports[sources[k]], c, ISAACS_QUAD)) continue;
            SPREAD for (int v = 0; v < ISAACS_QUAD / NARROW; v++) sums[v] += weights[k] * row[v];
        }
        SPREAD for (int v = 0; v < ISAACS_QUAD / NARROW; v++)((narrow *)(out + c))[v] = sums[v];
    }
#endif
}

static inline void add_row(double *out, double weight, const double *row, int width) {
    for (int c = 0; c < width; c += NARROW)
        *(narrow *)(out + c) += weight * *(const narrow *)(row + c);
}

static inline double sum_of(doubles v) {
    double each[DOUBLES];
    memcpy(each, &v, sizeof each);
    for (int half = DOUBLES / 2; half; half /= 2)
        for (int lane = 0; lane < half; lane++) each[lane] += each[half + lane];
    return each[0];
}

/* With a constant count, the weights and the rows' addresses stay in registers. */
static ALWAYS_INLINE double mix_few(double *out, const double *rows, int columns,
                                    const int32_t *sources, const double *weights, int count,
                                    int adding) {
    const doubles *from[FEW];
    double kept[FEW];
    doubles zero = {0}, norms[2] = {zero, zero}, *to = (doubles *)out;
    SPREAD for (int k = 0; k < count; k++) {
        from[k] = (const doubles *)(rows + sources[k] * columns);
        kept[k] = weights[k];
    }
    ROLLED for (size_t c = 0; c < (size_t)columns / DOUBLES; c += STRIDE) {
        SPREAD for (int v = 0; v < STRIDE; v++) {
            doubles sum = adding ? to[c + v] : -zero;
            SPREAD for (int k = 0; k < count; k++) sum += kept[k] * from[k][c + v];
            to[c + v] = sum;
            norms[v % 2] += magnitudes(sum);
        }
    }
    return sum_of(norms[0] + norms[1]);
}

static double mix_generators(double *out, const double *rows, int columns, const int32_t *sources,
                             const double *weights, int count) {
    double norm = 0;
    int first = count ? (count - 1) % FEW + 1 : 0;
    switch (first) {
    case 0: fill(out, 0, columns); break;
    case 1: norm = mix_few(out, rows, columns, sources, weights, 1, 0); break;
    case 2: norm = mix_few(out, rows, columns, sources, weights, 2, 0); break;
    case 3: norm = mix_few(out, rows, columns, sources, weights, 3, 0); break;
    case 4: norm = mix_few(out, rows, columns, sources, weights, 4, 0); break;
    case 5: norm = mix_few(out, rows, columns, sources, weights, 5, 0); break;
    default: norm = mix_few(out, rows, columns, sources, weights, FEW, 0);
    }
    for (int k = first; k < count; k += FEW)
        norm = mix_few(out, rows, columns, sources + k, weights + k, FEW, 1);
    return norm;
}

static double combine(double *out, const double *rows, int columns, const double *weights,
                      int count) {
    int32_t sources[ISAACS_MAX_ROWS];
    double kept[ISAACS_MAX_ROWS];
    int used = 0;
    for (int k = 0; k < count; k++) {
        sources[used] = k;
        kept[used] = weights[k];
        used += weights[k] != 0;
    }
    return mix_generators(out, rows, columns, sources, kept, used);
}

/* The same, for weights that are zero outside a support. `out` is written only if it is `wanted`.
 */
INLINE double combine_sparse(double *out, int wanted, const double *rows, int columns,
                             const double *weights, int count, uint32_t support) {
    if (!UNROLLING) return combine(out, rows, columns, weights, count);
    double kept[ISAACS_MAX_ROWS];
    doubles zero = {0}, norms[2] = {zero, zero};
    UNROLL for (int k = 0; k < count; k++) kept[k] = weights[k];
    ROLLED for (int c = 0; c < columns; c += STRIDE * DOUBLES) {
        UNROLL for (int v = 0; v < STRIDE; v++) {
            doubles sum = -zero;
            UNROLL for (int k = 0; k < count; k++) {
                const doubles *row = (const doubles *)(rows + k * columns + c);
                if (may_read(support, k, 1)) sum += kept[k] * row[v];
            }
            if (wanted) ((doubles *)(out + c))[v] = sum;
            norms[v % 2] += magnitudes(sum);
        }
    }
    return sum_of(norms[0] + norms[1]);
}

#endif
