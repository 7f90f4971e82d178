/* The twin of isaacs_runtime/kernels/ways.py. */
#ifndef ISAACS_WAYS_H
#define ISAACS_WAYS_H

#include "network.h"
#include "scene.h"

static int act(isaacs_filter *f, const double *x, double time, double *u) {
    const isaacs_model *m = &f->model;
    observe(f, x, time, f->values);
    const float *out = infer(f);
    int finite = 1;
    for (int j = 0; j < m->nu; j++) finite &= fabsf(out[j]) <= FLT_MAX;
    for (int j = 0; j < m->nu; j++)
        u[j] = finite ? clip(out[j], m->control_limits[2 * j], m->control_limits[2 * j + 1])
                      : m->rest[j];
    return finite;
}

#endif
