/* The twin of isaacs_runtime/kernels/network.py. */
#ifndef ISAACS_NETWORK_H
#define ISAACS_NETWORK_H

#include "lanes.h"

enum { STREAMED = 8 }; /* rows of weights that are read side by side */

#if !LANE_BYTES && defined(__GNUC__) && defined(__OPTIMIZE__) && defined(__arm__) && (__ARM_FP & 4)
/* Eight weights in one load, which a compiler does not find. */
INLINE void add_weighted(float *sums, float input, const float *row, int count) {
    SPREAD for (int v = 0; v < count; v += 8) {
        register float a __asm("s0"), b __asm("s1"), c __asm("s2"), d __asm("s3");
        register float e __asm("s4"), f __asm("s5"), g __asm("s6"), h __asm("s7");
        __asm("vldmia %8!, {s0-s7}"
              : "=t"(a), "=t"(b), "=t"(c), "=t"(d), "=t"(e), "=t"(f), "=t"(g), "=t"(h), "+r"(row));
        const float weights[8] = {a, b, c, d, e, f, g, h};
        SPREAD for (int k = 0; k < 8; k++) sums[v + k] += input * weights[k];
    }
}
#else
INLINE void add_weighted(floats *sums, float input, const floats *row, int count) {
    SPREAD for (int v = 0; v < count; v++) sums[v] += input * row[v];
}
#endif

/* Sum `blocks` blocks of outputs over the active inputs, in registers. */
static inline void dense_blocks(float *out, const float *in, const int32_t *active, size_t count,
                                const float *weights, const float *bias, int width, int blocks) {
    floats sums[4 * ISAACS_BLOCK / FLOATS];
    int vectors = blocks * ISAACS_BLOCK / FLOATS;
    SPREAD for (int v = 0; v < vectors; v++) sums[v] = ((const floats *)bias)[v];
    for (size_t k = 0; k < count; k++)
        add_weighted(sums, in[active[k]], (const floats *)(weights + active[k] * width), vectors);
    SPREAD for (int v = 0; v < vectors; v++)((floats *)out)[v] = sums[v];
}

/* Add the whole rows of `rows` active inputs to the outputs. */
INLINE void dense_rows(float *out, const float *in, const int32_t *active, const float *weights,
                       int width, int rows) {
    const floats *row[STREAMED];
    float input[STREAMED];
    SPREAD for (int k = 0; k < rows; k++) {
        row[k] = (const floats *)(weights + active[k] * width);
        input[k] = in[active[k]];
    }
    for (int v = 0; v < width / FLOATS; v++) {
        floats sum = ((floats *)out)[v];
        SPREAD for (int k = 0; k < rows; k++) sum += input[k] * row[k][v];
        ((floats *)out)[v] = sum;
    }
}

static APART void dense(float *out, const float *in, int inputs, const float *weights, int width,
                        int32_t *active) {
    enum { WIDE = FLOATS >= 4 ? 4 : 1 };
    const float *bias = weights + inputs * width;
    size_t count = 0;
    int c = 0;
    SPREAD for (int i = 0; i < inputs; i++) {
        uint32_t word;
        memcpy(&word, in + i, sizeof word);
        active[count] = i;
        count += word != 0;
    }
    /* Such a layer outgrows the registers and the nearest cache, so its rows are read in order. */
    if (WIDE > 1 && width > 2 * WIDE * ISAACS_BLOCK) {
        size_t k = 0;
        memcpy(out, bias, (size_t)width * sizeof *out);
        for (; k + STREAMED <= count; k += STREAMED)
            dense_rows(out, in, active + k, weights, width, STREAMED);
        for (; k < count; k++) dense_rows(out, in, active + k, weights, width, 1);
        return;
    }
    for (; c + WIDE * ISAACS_BLOCK <= width; c += WIDE * ISAACS_BLOCK)
        dense_blocks(out + c, in, active, count, weights + c, bias + c, width, WIDE);
    for (; c < width; c += ISAACS_BLOCK)
        dense_blocks(out + c, in, active, count, weights + c, bias + c, width, 1);
}

static inline float quick_sine(float x) {
    float turns = x * 0.159154943f, shifted = turns + 12582912.0f, whole = shifted - 12582912.0f;
    float part = (x - whole * 6.28125f) - whole * 1.93530718e-3f;
    float r = 1.57079633f - fabsf(1.57079633f - fabsf(part)), s = r * r;
    float series = 1 + s * (-1.66666667e-1f +
                            s * (8.33333333e-3f + s * (-1.98412698e-4f +
                                                       s * (2.75573192e-6f - s * 2.50521084e-8f))));
    return copysignf(1, part) * r * series;
}

static inline float softplus(float x) { return (x < 0 ? 0 : x) + log1pf(expf(-fabsf(x))); }

static inline float quick_tanh(float x) { return 1 - 2 / (expf(2 * x) + 1); }

static void normalise(float *x, int count, float epsilon) {
    float mean = 0, variance = 0;
    for (int i = 0; i < count; i++) mean += x[i];
    for (int i = 0; i < count; i++) x[i] -= mean / (float)count;
    for (int i = 0; i < count; i++) variance += x[i] * x[i];
    float gain = 1 / sqrtf(variance / (float)count + epsilon);
    for (int i = 0; i < count; i++) x[i] *= gain;
}

INLINE void activate(float *x, int count, int activation, float a, float b) {
    int width = padded(count, ISAACS_BLOCK);
    switch (activation) {
    case ISAACS_ACT_RELU:
        for (int i = 0; i < width; i++) x[i] = x[i] < 0 ? 0 : x[i];
        break;
    case ISAACS_ACT_SIN:
        for (int i = 0; i < width; i++) x[i] = quick_sine(x[i]);
        break;
    case ISAACS_ACT_LEAKY_RELU:
        for (int i = 0; i < count; i++) x[i] = x[i] < 0 ? a * x[i] : x[i];
        break;
    case ISAACS_ACT_ELU:
        for (int i = 0; i < count; i++) x[i] = x[i] < 0 ? a * (expf(x[i]) - 1) : x[i];
        break;
    case ISAACS_ACT_TANH:
        for (int i = 0; i < count; i++) x[i] = quick_tanh(x[i]);
        break;
    case ISAACS_ACT_SIGMOID:
        for (int i = 0; i < count; i++) x[i] = 1 / (1 + expf(-x[i]));
        break;
    case ISAACS_ACT_SILU:
        for (int i = 0; i < count; i++) x[i] = x[i] / (1 + expf(-x[i]));
        break;
    case ISAACS_ACT_CLIP:
        for (int i = 0; i < count; i++) x[i] = x[i] < a ? a : x[i] > b ? b : x[i];
        break;
    case ISAACS_ACT_SOFTPLUS:
        for (int i = 0; i < count; i++) x[i] = softplus(x[i]);
        break;
    case ISAACS_ACT_MISH:
        for (int i = 0; i < count; i++) x[i] *= quick_tanh(softplus(x[i]));
        break;
    case ISAACS_ACT_GELU:
        for (int i = 0; i < count; i++) x[i] *= (1 + erff(x[i] * 0.707106781f)) / 2;
        break;
    case ISAACS_ACT_GELU_TANH:
        for (int i = 0; i < count; i++)
            x[i] /= 1 + expf(-x[i] * (1.59576912f + 0.0713548163f * x[i] * x[i]));
        break;
    case ISAACS_ACT_ERF:
        for (int i = 0; i < count; i++) x[i] = erff(x[i]);
        break;
    case ISAACS_ACT_EXP:
        for (int i = 0; i < count; i++) x[i] = expf(x[i]);
        break;
    case ISAACS_ACT_LOG:
        for (int i = 0; i < count; i++) x[i] = logf(x[i]);
        break;
    case ISAACS_ACT_STEP:
        for (int i = 0; i < count; i++) x[i] = x[i] > 0 ? 1 : x[i] <= 0 ? 0 : x[i];
        break;
    case ISAACS_ACT_POWER:
        for (int i = 0; i < count; i++) x[i] = powf(x[i], a);
        break;
    case ISAACS_ACT_NORMALISE:
        for (int i = 0; i < count; i += (int)b) normalise(x + i, (int)b, a);
        break;
    default: break;
    }
}

static const float *infer(isaacs_filter *f) {
    const isaacs_model *m = &f->model;
    const float *weights = m->actor.parameters;
    float *out = f->neurons;
    for (int i = 0; i < m->nx + m->ray_count; i++)
        out[i] = (float)clip(f->values[i], -FLT_MAX, FLT_MAX);
    if (m->actor.external) {
        out += m->actor.widest;
        ((void (*)(const float *, float *))m->actor.external)(f->neurons, out);
    }
    UNROLL for (int l = 0; l < m->actor.layers; l++) {
        const int32_t *layer = m->actor.shapes + ISAACS_LAYER_SIZE * l;
        const float *in = f->neurons + layer[ISAACS_LAYER_SOURCE];
        const float *other = f->neurons + layer[ISAACS_LAYER_OTHER];
        const float *arguments = m->actor.arguments + 2 * l;
        int inputs = layer[ISAACS_LAYER_INPUTS], count = layer[ISAACS_LAYER_OUTPUTS];
        int width = padded(count, ISAACS_BLOCK);
        out = f->neurons + layer[ISAACS_LAYER_RESULT];
        if (inputs) dense(out, in, inputs, weights, width, f->active);
        else
            for (int i = 0; i < count; i++) out[i] = in[i] * weights[i] + weights[width + i];
        if (layer[ISAACS_LAYER_JOIN] == ISAACS_JOIN_ADD)
            for (int i = 0; i < count; i++) out[i] += other[i];
        if (layer[ISAACS_LAYER_JOIN] == ISAACS_JOIN_MULTIPLY)
            for (int i = 0; i < count; i++) out[i] *= other[i];
        if (layer[ISAACS_LAYER_JOIN] == ISAACS_JOIN_GATE)
            for (int i = 0; i < count; i++) out[i] = other[i] == 0 ? 0 : out[i] * other[i];
        activate(out, count, layer[ISAACS_LAYER_ACTIVATION], arguments[0], arguments[1]);
        weights += (inputs ? inputs + 1 : 2) * width;
    }
    return out;
}

#endif
