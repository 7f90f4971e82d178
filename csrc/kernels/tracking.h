/* The twin of isaacs_runtime/kernels/tracking.py, which has the reasons. */
#ifndef ISAACS_TRACKING_H
#define ISAACS_TRACKING_H

#include "path.h"
#include "zonotope.h"

static void issue_control(isaacs_filter *f, const double *x, const double *u,
                          const double *all_gains, const double *errors) {
    const isaacs_model *m = &f->model;
    for (int j = 0; j < m->nu; j++) {
        const double *gains = all_gains + j * m->nz;
        double *row = f->generators + (m->nz + j) * m->columns;
        double feed = u[m->delay * m->nu + j], shift = 0, noise = 0, size = fabs(feed);
        double radius = combine(row, f->generators, m->columns, gains, m->nz);
        for (int i = 0; i < m->nz; i++) {
            double reference = i < m->nx ? x[i] : u[i - m->nx], error = i < m->nx ? errors[i] : 0;
            shift += gains[i] * (f->centre[i] - reference);
            noise += fabs(gains[i]) * error;
            size += fabs(gains[i]) * (fabs(f->centre[i]) + fabs(reference) + f->radius[i] + error);
        }
        row[f->vacant[j]] = noise + ROUNDING * size;
        f->centre[m->nz + j] = feed + shift;
        f->radius[m->nz + j] = radius + row[f->vacant[j]];
    }
}

static void soften_gains(isaacs_filter *f, const double *u, double *all_gains,
                         const double *errors) {
    const isaacs_model *m = &f->model;
    for (int j = 0; j < m->nu; j++) {
        double *gains = all_gains + j * m->nz, feed = u[m->delay * m->nu + j];
        double radius = combine(f->spare, f->generators, m->columns, gains, m->nz);
        for (int i = 0; i < m->nx; i++) radius += fabs(gains[i]) * errors[i];
        double room =
            most(least(m->control_limits[2 * j + 1] - feed, feed - m->control_limits[2 * j]), 0);
        for (int i = 0; radius > room && i < m->nz; i++) gains[i] *= room / radius;
    }
}

static int within_half_turn(const isaacs_model *m, const double *x, const double *errors,
                            const double *lower, const double *upper) {
    for (int i = 0; i < m->nx; i++) {
        double room = 3.14 - errors[i];
        if (m->axes[i] && !(upper[i] - x[i] < room && x[i] - lower[i] < room)) return 0;
    }
    return 1;
}

static int advance_tube(isaacs_filter *f, const double *x, const double *u, const double *gains,
                        const double *errors, double *lower, double *upper, int with_path) {
    const isaacs_model *m = &f->model;
    f->region = ISAACS_REGION_ZONOTOPE;
    issue_control(f, x, u, gains, errors);
    if (!(bounded(f->radius, m->nz + m->nu) && within_half_turn(m, x, errors, lower, upper) &&
          enclose(f, &m->dynamics, lower, upper) && (!with_path || bound_path(f, lower, upper))))
        return 0;
    propagate(f, lower + m->nz, upper + m->nz);
    if (with_path) span_path(f, lower, upper);
    return 1;
}

#endif
