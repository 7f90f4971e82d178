/* The failure, target and terminal sets, against one state or against the zonotope. */
#ifndef ISAACS_SETS_H
#define ISAACS_SETS_H

#include "collision.h"
#include "zonotope.h"

static void evaluate_at(isaacs_filter *f, const isaacs_program *p, const double *x) {
    for (int i = 0; i < p->inputs; i++) f->values[i] = f->model.axes[i] ? wind(x[i], 0) : x[i];
    evaluate(p, f->values, f->slopes, 0);
}

/* The smaller of `margin` and the safety margin g(x). */
static double state_margin(isaacs_filter *f, const double *x, double time, double margin) {
    const isaacs_program *p = &f->model.constraints;
    if (!bounded(x, f->model.nx)) return worse(f, margin, -INFINITY, ISAACS_HAZARD_NONE, 0);
    evaluate_at(f, p, x);
    for (int k = 0; k < p->outputs; k++)
        margin = worse(f, margin, f->values[p->results[k]], ISAACS_HAZARD_CONSTRAINT, k);
    return clearance(f, x, 0, time, margin);
}

/* `margin`, unless the bounds of an angle reach a seam of the model. */
static double seam_margin(isaacs_filter *f, const double *lower, const double *upper,
                          double margin) {
    for (int i = 0; i < f->model.nx; i++)
        if (f->model.axes[i] == ISAACS_AXIS_SEAMED && !(lower[i] > -PI && upper[i] < PI))
            margin = worse(f, margin, -INFINITY, ISAACS_HAZARD_SEAM, i);
    return margin;
}

/* The smaller of `margin` and a lower bound on g over the zonotope. */
static double tube_margin(isaacs_filter *f, const double *lower, const double *upper, double time,
                          double margin) {
    const isaacs_program *p = &f->model.constraints;
    if (!enclose(f, p, lower, upper)) return worse(f, margin, -INFINITY, ISAACS_HAZARD_NONE, 0);
    for (int k = 0; k < p->outputs; k++)
        if (form_of(f, p->results[k])[ISAACS_FORM_LOW] < margin)
            margin = worse(f, margin, tighten(f, p, p->results[k])[ISAACS_FORM_LOW],
                           ISAACS_HAZARD_CONSTRAINT, k);
    return clearance(f, f->centre, 1, time, seam_margin(f, lower, upper, margin));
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
    int inside = state_in_target(f, f->centre) && enclose(f, p, lower, upper);
    for (int k = 0; inside && k < p->outputs; k++)
        inside = tighten(f, p, p->results[k])[ISAACS_FORM_LOW] >= 0;
    return inside;
}

/* Place the terminal set as near to a box as it may be, and say whether it holds the box's first
 * `count` axes. */
static int fits_terminal(const isaacs_model *m, const double *lower, const double *upper, int count,
                         double *anchor) {
    const isaacs_terminal *set = &m->terminal;
    for (int i = 0; set->present && i < count; i++) {
        double middle = (lower[i] + upper[i]) / 2;
        anchor[i] = set->floating[i] ? middle : set->centre[i];
        if (i < m->nx && m->axes[i] == ISAACS_AXIS_ANGLE) anchor[i] = wind(anchor[i], middle);
        if (!(lower[i] >= anchor[i] - set->radius[i] && upper[i] <= anchor[i] + set->radius[i]))
            return 0;
    }
    return set->present;
}

/* Whether all that can be reached from the terminal set at `anchor` is safe, for all time. */
static int terminal_is_safe(isaacs_filter *f, double *anchor) {
    const isaacs_model *m = &f->model;
    double lower[ISAACS_MAX_ROWS], upper[ISAACS_MAX_ROWS], hull[ISAACS_MAX_ROWS];
    double *centre = f->centre, *radius = f->radius;
    if (f->scene_moves) return 0;
    for (int i = 0; i < m->nx; i++) {
        hull[i] = m->terminal.hull[i];
        lower[i] = anchor[i] - hull[i], upper[i] = anchor[i] + hull[i];
    }
    f->centre = anchor, f->radius = hull, f->boxed = 1;
    double margin = tube_margin(f, lower, upper, f->clock, 0);
    f->centre = centre, f->radius = radius, f->boxed = 0;
    return margin >= 0;
}

#endif
