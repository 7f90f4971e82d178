/* The twin of isaacs_runtime/kernels/program.py, which has the reasons. */
#ifndef ISAACS_PROGRAM_H
#define ISAACS_PROGRAM_H

#include "trigonometry.h"

/* Models mostly want both the sine and the cosine of the last angle seen. */
static inline void turn_to(turn *last, double angle) {
    if (angle != last->angle) *last = turn_by(angle);
}

static inline double power(double x, double p) {
    return p == 2 ? x * x : p == 1 ? x : p == -1 ? 1 / x : p == 0.5 ? sqrt(x) : pow(x, p);
}

INLINE double unary(int op, double x, const double *constants, turn *last, double *slope) {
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
    case ISAACS_OP_TAN: y = tangent(x), *slope = 1 + y * y; break;
    case ISAACS_OP_ATAN: y = atan(x), *slope = 1 / (1 + x * x); break;
    case ISAACS_OP_STEP: y = isnan(x) ? x : x > 0, *slope = 0; break;
    default: y = tanh(x), *slope = 1 - y * y;
    }
    return y;
}

INLINE void start_slopes(double *slopes, int inputs, int width) {
    fill(slopes, 0, inputs * width);
    for (int i = 0; i < inputs && i < width; i++) slopes[i * width + i] = 1;
}

INLINE void evaluate(const isaacs_program *p, double *restrict values, double *restrict slopes,
                     int width) {
    turn last = {0, 0, 1};
    start_slopes(slopes, p->inputs, width);
    UNROLL for (int k = 0; k < p->length; k++) {
        const int32_t *node = p->nodes + 3 * k;
        const double *constants = p->constants + 2 * k;
        double y, local[2], *row = slopes + (p->inputs + k) * width;
        if (node[0] == ISAACS_OP_LINEAR) {
            const int32_t *sources = p->sources + node[1];
            const double *weights = p->weights + node[1];
            y = constants[0];
            UNROLL for (int i = 0; i < node[2] - node[1]; i++) y += weights[i] * values[sources[i]];
            mix(row, slopes, width, sources, weights, node[2] - node[1], p->supports);
        } else if (node[0] <= ISAACS_OP_ATAN2) {
            double a = values[node[1]], b = values[node[2]];
            int product = node[0] == ISAACS_OP_MUL;
            y = product ? a * b : atan2(a, b);
            local[0] = product ? b : b / (a * a + b * b);
            local[1] = product ? a : -a / (a * a + b * b);
            mix(row, slopes, width, node + 1, local, 2, p->supports);
        } else {
            y = unary(node[0], values[node[1]], constants, &last, local);
            mix(row, slopes, width, node + 1, local, 1, p->supports);
        }
        values[p->inputs + k] = y;
    }
}

INLINE void run_dynamics(isaacs_filter *f, const double *x, const double *u, const double *d,
                         double *next, double *jacobian, int width) {
    const isaacs_model *m = &f->model;
    copy(f->values, x, m->nx);
    copy(f->values + m->nx, u, m->nu);
    copy(f->values + m->nx + m->nu, d, m->nd);
    evaluate(&m->dynamics, f->values, f->slopes, width);
    UNROLL for (int i = 0; i < m->nx; i++) {
        const narrow *row = (const narrow *)(f->slopes + m->dynamics.results[i] * width);
        next[i] = f->values[m->dynamics.results[i]];
        for (int v = 0; v < width / NARROW; v++) ((narrow *)(jacobian + i * width))[v] = row[v];
    }
}

static void advance(isaacs_filter *f, const double *x, const double *u, const double *d,
                    double *next) {
    run_dynamics(f, x, u, d, next, f->jacobian, 0);
}

#endif
