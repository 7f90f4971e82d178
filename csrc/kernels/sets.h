/* The twin of isaacs_runtime/kernels/sets.py, which has the reasons. */
#ifndef ISAACS_SETS_H
#define ISAACS_SETS_H

#include "bodies.h"
#include "plans.h"
#include "zonotope.h"

INLINE void evaluate_at(isaacs_filter *f, const isaacs_program *p, const double *x) {
    for (int i = 0; i < p->inputs; i++) f->values[i] = f->model.axes[i] ? wind(x[i], 0) : x[i];
    evaluate(p, f->values, f->slopes, 0);
}

static double state_margin(isaacs_filter *f, const double *x, double time, double margin) {
    const isaacs_program *p = &f->model.constraints;
    if (!bounded(x, f->model.nx)) return worse(f, margin, -INFINITY, ISAACS_HAZARD_NONE, 0);
    evaluate_at(f, p, x);
    for (int k = 0; k < p->outputs; k++)
        margin = worse(f, margin, f->values[p->results[k]], ISAACS_HAZARD_CONSTRAINT, k);
    f->region = ISAACS_REGION_STATE;
    if (has_bodies_to_test(f)) {
        evaluate_at(f, &f->model.placing, x);
        margin = body_margin(f, x, x, time, margin);
    }
    return clearance(f, x, x, time, margin);
}

static double seam_margin(isaacs_filter *f, const double *lower, const double *upper,
                          double margin) {
    for (int i = 0; i < f->model.nx; i++)
        if (f->model.axes[i] == ISAACS_AXIS_SEAMED && !(lower[i] > -PI && upper[i] < PI))
            margin = worse(f, margin, -INFINITY, ISAACS_HAZARD_SEAM, i);
    for (int k = 0; k < f->model.quaternion_count; k++) {
        int first = f->model.quaternions[k];
        double room = 0;
        for (int i = first; i < first + 4; i++) {
            double middle = (upper[i] + lower[i]) / 2, half = (upper[i] - lower[i]) / 2;
            room += power(0.7 * middle, 2) - power(half + assumed_error(f, 0, i), 2);
        }
        if (!(room > 0)) margin = worse(f, margin, -INFINITY, ISAACS_HAZARD_SEAM, first);
    }
    return margin;
}

static double constraint_margin(isaacs_filter *f, const double *lower, const double *upper,
                                double margin) {
    const isaacs_program *p = &f->model.constraints;
    if (p->outputs && !enclose(f, p, lower, upper))
        return worse(f, margin, -INFINITY, ISAACS_HAZARD_NONE, 0);
    for (int k = 0; k < p->outputs; k++)
        if (form_of(f, p->results[k])[ISAACS_FORM_LOW] < margin)
            margin = worse(f, margin, tighten(f, p, p->results[k])[ISAACS_FORM_LOW],
                           ISAACS_HAZARD_CONSTRAINT, k);
    return seam_margin(f, lower, upper, margin);
}

static double tube_margin(isaacs_filter *f, const double *lower, const double *upper, double time,
                          double margin) {
    f->region = f->model.between_samples ? ISAACS_REGION_PERIOD : ISAACS_REGION_ZONOTOPE;
    if (f->model.between_samples) {
        lower = f->span;
        upper = f->span + f->model.nx;
    }
    margin = body_margin(f, lower, upper, time, constraint_margin(f, lower, upper, margin));
    return clearance(f, f->centre, f->radius, time, margin);
}

static int state_in_target(isaacs_filter *f, const double *x) {
    const isaacs_program *p = &f->model.target;
    int inside = p->outputs > 0;
    if (inside) evaluate_at(f, p, x);
    for (int k = 0; k < p->outputs; k++) inside &= f->values[p->results[k]] >= 0;
    return inside;
}

static int tube_in_target(isaacs_filter *f, const double *lower, const double *upper) {
    const isaacs_program *p = &f->model.target;
    f->region = ISAACS_REGION_ZONOTOPE;
    int inside = state_in_target(f, f->centre) && enclose(f, p, lower, upper);
    for (int k = 0; inside && k < p->outputs; k++)
        inside = tighten(f, p, p->results[k])[ISAACS_FORM_LOW] >= 0;
    return inside;
}

#endif
