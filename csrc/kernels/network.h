/* The actor, in float32. Nothing in the proof depends on what it returns. */
#ifndef ISAACS_NETWORK_H
#define ISAACS_NETWORK_H

#include "lanes.h"

/* Sum `blocks` blocks of outputs over the active inputs, in registers. */
static inline void dense_blocks(float *out, const float *in, const int32_t *active, int count,
                                const float *weights, const float *bias, int width, int blocks) {
    floats sums[4 * ISAACS_BLOCK / FLOATS];
    int vectors = blocks * ISAACS_BLOCK / FLOATS;
    for (int v = 0; v < vectors; v++) sums[v] = ((const floats *)bias)[v];
    for (int k = 0; k < count; k++) {
        const floats *row = (const floats *)(weights + active[k] * width);
        float input = in[active[k]];
        for (int v = 0; v < vectors; v++) sums[v] += input * row[v];
    }
    for (int v = 0; v < vectors; v++) ((floats *)out)[v] = sums[v];
}

/* The rows of inputs that are zero, as most are after a ReLU, are skipped. */
static void dense(float *out, const float *in, int inputs, const float *weights, int width,
                  int32_t *active) {
    enum { WIDE = FLOATS >= 4 ? 4 : 1 };
    const float *bias = weights + inputs * width;
    int count = 0, c = 0;
    for (int i = 0; i < inputs; i++) active[count] = i, count += in[i] != 0;
    for (; c + WIDE * ISAACS_BLOCK <= width; c += WIDE * ISAACS_BLOCK)
        dense_blocks(out + c, in, active, count, weights + c, bias + c, width, WIDE);
    for (; c < width; c += ISAACS_BLOCK)
        dense_blocks(out + c, in, active, count, weights + c, bias + c, width, 1);
}

/* Within 1e-6 and free of branches, so that it vectorises. Adding 1.5 * 2^23 rounds to a whole
 * number. */
static inline float quick_sine(float x) {
    float turns = x * 0.159154943f, shifted = turns + 12582912.0f, whole = shifted - 12582912.0f;
    float part = (x - whole * 6.28125f) - whole * 1.93530718e-3f;
    float r = 1.57079633f - fabsf(1.57079633f - fabsf(part)), s = r * r;
    float series = 1 + s * (-1.66666667e-1f +
                            s * (8.33333333e-3f + s * (-1.98412698e-4f +
                                                       s * (2.75573192e-6f - s * 2.50521084e-8f))));
    return copysignf(1, part) * r * series;
}

/* Every case lets NaN through. */
static void activate(float *x, int count, int activation, float a, float b) {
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
        for (int i = 0; i < count; i++) x[i] = 1 - 2 / (expf(2 * x[i]) + 1);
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
    default: break;
    }
}

/* The network's outputs for the observation in `values`. */
static const float *infer(isaacs_filter *f) {
    const isaacs_model *m = &f->model;
    const isaacs_network *net = &m->actor;
    const float *weights = net->parameters;
    float *in = f->neurons, *out = in + net->widest, *swap;
    for (int i = 0; i < m->nx + m->ray_count; i++)
        in[i] = (float)clip(f->values[i], -FLT_MAX, FLT_MAX);
    if (net->external) ((void (*)(const float *, float *))net->external)(in, out), in = out;
    for (int l = 0; l < net->layers; l++) {
        const int32_t *shape = net->shapes + 3 * l;
        int width = padded(shape[1], ISAACS_BLOCK);
        dense(out, in, shape[0], weights, width, f->active);
        activate(out, shape[1], shape[2], net->arguments[2 * l], net->arguments[2 * l + 1]);
        weights += (shape[0] + 1) * width;
        swap = in, in = out, out = swap;
    }
    return in;
}

#endif
