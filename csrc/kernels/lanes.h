/* Arithmetic on rows, in vectors of LANE_BYTES bytes, or in plain C where that is 0. */
#ifndef ISAACS_LANES_H
#define ISAACS_LANES_H

#if LANE_BYTES
#define VECTOR(bytes) __attribute__((vector_size(bytes), aligned(4), may_alias))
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
    NARROW = sizeof(narrow) / sizeof(double)
};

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

static inline void mix_span(double *out, const double *rows, int width, const int32_t *sources,
                            const double *weights, int count, int span) {
    narrow sums[3 * ISAACS_QUAD / NARROW], zero = {0};
    for (int v = 0; v < span / NARROW; v++) sums[v] = zero;
    for (int k = 0; k < count; k++)
        for (int v = 0; v < span / NARROW; v++)
            sums[v] += weights[k] * ((const narrow *)(rows + sources[k] * width))[v];
    for (int v = 0; v < span / NARROW; v++) ((narrow *)out)[v] = sums[v];
}

static inline void mix(double *out, const double *rows, int width, const int32_t *sources,
                       const double *weights, int count) {
    int c = 0;
    for (; c + 3 * ISAACS_QUAD <= width; c += 3 * ISAACS_QUAD)
        mix_span(out + c, rows + c, width, sources, weights, count, 3 * ISAACS_QUAD);
    if (width - c == 2 * ISAACS_QUAD)
        mix_span(out + c, rows + c, width, sources, weights, count, 2 * ISAACS_QUAD);
    else if (width > c) mix_span(out + c, rows + c, width, sources, weights, count, ISAACS_QUAD);
}

static inline void add_row(double *out, double weight, const double *row, int width) {
    for (int c = 0; c < width; c += NARROW)
        *(narrow *)(out + c) += weight * *(const narrow *)(row + c);
}

static inline double mix_generators(double *out, const double *rows, int columns,
                                    const int32_t *sources, const double *weights, int count) {
    enum { VECTORS = ISAACS_BLOCK / DOUBLES };
    doubles norms = {0};
    for (int c = 0; c < columns; c += ISAACS_BLOCK) {
        doubles sums[VECTORS], zero = {0};
        for (int v = 0; v < VECTORS; v++) sums[v] = zero;
        for (int k = 0; k < count; k++) {
            const doubles *row = (const doubles *)(rows + sources[k] * columns + c);
            for (int v = 0; v < VECTORS; v++) sums[v] += weights[k] * row[v];
        }
        doubles block = zero;
        for (int v = 0; v < VECTORS; v++) {
            ((doubles *)(out + c))[v] = sums[v];
            block += magnitudes(sums[v]);
        }
        norms += block;
    }
    double each[DOUBLES], norm = 0;
    memcpy(each, &norms, sizeof each);
    for (int lane = 0; lane < DOUBLES; lane++) norm += each[lane];
    return norm;
}

static inline double combine(double *out, const double *rows, int columns, const double *weights,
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

#endif
