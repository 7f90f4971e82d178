/* The twin of isaacs_runtime/kernels/terminal.py, which has the reasons. */
#ifndef ISAACS_TERMINAL_H
#define ISAACS_TERMINAL_H

#include "sets.h"
#include "tracking.h"

#define SLACK 1e-6

static void place_terminal(const isaacs_model *m, const double *z, double *anchor) {
    copy(anchor, m->terminal.centre, m->nz + m->nu);
    for (int i = 0; i < m->nx; i++) {
        if (m->terminal.places[i] != ISAACS_PLACE_FIXED) anchor[i] = z[i];
        else if (m->axes[i] == ISAACS_AXIS_ANGLE) anchor[i] = wind(anchor[i], z[i]);
    }
}

static int near_terminal(const isaacs_model *m, const double *x) {
    double anchor[ISAACS_MAX_ROWS];
    if (!m->terminal.present) return 0;
    place_terminal(m, x, anchor);
    for (int i = 0; i < m->nx; i++)
        if (!(fabs(x[i] - anchor[i]) <= m->terminal.hull[i])) return 0;
    return 1;
}

static double terminal_reach(isaacs_filter *f, const double *lower, const double *upper,
                             const double *anchor, double cut) {
    const isaacs_model *m = &f->model;
    double reach = 0;
    for (int r = 0; r < m->terminal.rows && reach <= cut; r++) {
        const double *row = m->terminal.frame + r * m->nz;
        double shift = 0, boxed = 0;
        for (int i = 0; i < m->nz; i++) {
            shift += row[i] * (f->centre[i] - anchor[i]);
            boxed += fabs(row[i]) * most(upper[i] - anchor[i], anchor[i] - lower[i]);
        }
        if (boxed <= reach) continue;
        double exact = fabs(shift) + combine(f->spare, f->generators, m->columns, row, m->nz);
        reach = most(reach, least(exact, boxed));
    }
    return reach;
}

static double terminal_margin(isaacs_filter *f, const double *lower, const double *upper,
                              const double *anchor, double time, int of_tube) {
    const isaacs_model *m = &f->model;
    double low[ISAACS_MAX_ROWS], high[ISAACS_MAX_ROWS], middle[ISAACS_MAX_ROWS],
        radius[ISAACS_MAX_ROWS], centre[ISAACS_MAX_ROWS];
    copy(centre, f->centre, m->nx);
    for (int i = 0; i < m->nx; i++) {
        int still = m->terminal.places[i] == ISAACS_PLACE_STILL;
        low[i] = (still ? lower[i] : anchor[i]) - m->terminal.hull[i];
        high[i] = (still ? upper[i] : anchor[i]) + m->terminal.hull[i];
        f->centre[i] = middle[i] = (low[i] + high[i]) / 2;
        radius[i] = (high[i] - low[i]) / 2;
        if (of_tube && still && m->terminal.parked) {
            middle[i] = centre[i];
            radius[i] = f->radius[i] + m->terminal.hull[i];
        }
    }
    f->region = ISAACS_REGION_BOX;
    double margin = body_margin(f, low, high, time, constraint_margin(f, low, high, 0));
    copy(f->centre, centre, m->nx);
    return clearance(f, middle, radius, time, margin);
}

static void start_from_terminal(isaacs_filter *f, const double *anchor) {
    const isaacs_model *m = &f->model;
    start_from_box(f, anchor, anchor);
    for (int i = 0; i < m->nz; i++) {
        for (int k = 0; k < m->nz; k++) {
            f->generators[i * m->columns + k] = m->terminal.edges[i * m->nz + k] * (1 + SLACK);
            f->radius[i] += fabs(f->generators[i * m->columns + k]);
        }
        f->boxes[i] = anchor[i] - f->radius[i];
        f->boxes[2 * m->nz + i] = anchor[i] + f->radius[i];
    }
}

static int advance_terminal(isaacs_filter *f, const double *anchor, int with_path) {
    const isaacs_model *m = &f->model;
    double *lower = f->boxes, *upper = f->boxes + 2 * m->nz;
    if (!advance_tube(f, anchor, anchor + m->nx, m->terminal.gains, m->terminal.errors, lower,
                      upper, with_path))
        return 0;
    copy(lower, lower + m->nz, m->nz);
    copy(upper, upper + m->nz, m->nz);
    return 1;
}

static void find_cycle(isaacs_filter *f, isaacs_plan *plan) {
    const isaacs_model *m = &f->model;
    const double *anchor = m->terminal.centre, *lower = f->boxes, *upper = f->boxes + 2 * m->nz;
    const double *low = m->between_samples ? f->span : lower,
                 *high = m->between_samples ? f->span + m->nx : upper;
    start_from_terminal(f, anchor);
    copy(plan->upper, f->radius, m->nx);
    plan->steps = 0;
    plan->margin = -INFINITY;
    for (int t = 1; t <= m->terminal.cycle && !plan->steps; t++) {
        if (!advance_terminal(f, anchor, m->between_samples)) return;
        for (int i = 0; i < m->nx; i++)
            plan->upper[i] = most(plan->upper[i], most(anchor[i] - low[i], high[i] - anchor[i]));
        plan->margin =
            most(plan->margin, 1 - terminal_reach(f, lower, upper, anchor, 1 - plan->margin));
        if (plan->margin >= SLACK) plan->steps = t;
    }
}

#endif
