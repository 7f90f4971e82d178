/* The twin of isaacs_runtime/kernels/program.py, which has the reasons. */
#ifndef ISAACS_PROGRAM_H
#define ISAACS_PROGRAM_H

#include "lanes.h"

/* The last angle seen. Models mostly want both its sine and its cosine. */
typedef struct {
    double angle, sine, cosine;
} turn;

static inline void turn_to(turn *last, double angle) {
    if (angle != last->angle) *last = (turn){angle, sin(angle), cos(angle)};
}

static inline double power(double x, double p) {
    return p == 2 ? x * x : p == 1 ? x : p == -1 ? 1 / x : p == 0.5 ? sqrt(x) : pow(x, p);
}

static inline double unary(int op, double x, const double *constants, turn *last, double *slope) {
    double y;
    switch (op) {
    case ISAACS_OP_CLIP: y = clip(x, constants[0], constants[1]), *slope = y == x; break;
    case ISAACS_OP_POWER:
        y = power(x, constants[0]), *slope = constants[0] * power(x, constants[0] - 1);
        break;
    case ISAACS_OP_EXP: y = exp(x), *slope = y; break;
    case ISAACS_OP_LOG: y = log(x), *slope = 1 / x; break;
    case ISAACS_OP_SIN: turn_to(last, x), y = last->sine, *slope = last->cosine; break;
    case ISAACS_OP_COS: turn_to(last, x), y = last->cosine, *slope = -last->sine; break;
    case ISAACS_OP_TAN: y = tan(x), *slope = 1 + y * y; break;
    case ISAACS_OP_ATAN: y = atan(x), *slope = 1 / (1 + x * x); break;
    case ISAACS_OP_STEP: y = isnan(x) ? x : x > 0, *slope = 0; break;
    default: y = tanh(x), *slope = 1 - y * y;
    }
    return y;
}

static void evaluate(const isaacs_program *p, double *values, double *slopes, int width) {
    turn last = {0, 0, 1};
    fill(slopes, 0, p->inputs * width);
    for (int i = 0; i < p->inputs && i < width; i++) slopes[i * width + i] = 1;
    for (int k = 0; k < p->length; k++) {
        const int32_t *node = p->nodes + 3 * k, *sources = node + 1;
        const double *constants = p->constants + 2 * k;
        double y, local[2];
        const double *weights = local;
        int count = 2;
        if (node[0] == ISAACS_OP_LINEAR) {
            sources = p->sources + node[1], weights = p->weights + node[1],
            count = node[2] - node[1];
            y = constants[0];
            for (int i = 0; i < count; i++) y += weights[i] * values[sources[i]];
        } else if (node[0] == ISAACS_OP_MUL) {
            local[0] = values[node[2]], local[1] = values[node[1]];
            y = local[0] * local[1];
        } else if (node[0] == ISAACS_OP_ATAN2) {
            double a = values[node[1]], b = values[node[2]];
            local[0] = b / (a * a + b * b), local[1] = -a / (a * a + b * b);
            y = atan2(a, b);
        } else {
            y = unary(node[0], values[node[1]], constants, &last, local), count = 1;
        }
        values[p->inputs + k] = y;
        mix(slopes + (p->inputs + k) * width, slopes, width, sources, weights, count);
    }
}

static void advance(isaacs_filter *f, const double *x, const double *u, const double *d,
                    double *next, double *jacobian, int width) {
    const isaacs_model *m = &f->model;
    copy(f->values, x, m->nx);
    copy(f->values + m->nx, u, m->nu);
    copy(f->values + m->nx + m->nu, d, m->nd);
    evaluate(&m->dynamics, f->values, f->slopes, width);
    for (int i = 0; i < m->nx; i++) {
        next[i] = f->values[m->dynamics.results[i]];
        for (int c = 0; c < width; c++)
            jacobian[i * width + c] = f->slopes[m->dynamics.results[i] * width + c];
    }
}

#endif
