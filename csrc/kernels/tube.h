/* The tube: every state that tracking a plan can reach, step by step. */
#ifndef ISAACS_TUBE_H
#define ISAACS_TUBE_H

#include "rollout.h"

static inline isaacs_plan *held_plan(isaacs_filter *f) { return f->held ? &f->second : &f->first; }
static inline isaacs_plan *trial_plan(isaacs_filter *f) { return f->held ? &f->first : &f->second; }
static inline int promised_forever(isaacs_filter *f) {
    return f->promised && held_plan(f)->ending == ISAACS_ENDING_TERMINAL;
}

/* Entry i of the nominal z at step t. */
static inline double nominal(const isaacs_model *m, const isaacs_plan *plan, int t, int i) {
    return i < m->nx ? plan->states[t * m->nx + i] : plan->controls[t * m->nu + i - m->nx];
}

/* Add the control issued at step t to the zonotope: the tracking law on a measurement within its
 * error. */
static void issue_control(isaacs_filter *f, isaacs_plan *plan, int t, int fresh) {
    const isaacs_model *m = &f->model;
    for (int j = 0; j < m->nu; j++) {
        double *gains = plan->gains + (t * m->nu + j) * m->nz,
               *row = f->generators + (m->nz + j) * m->columns;
        double feed = plan->controls[(t + m->delay) * m->nu + j], shift = 0, noise = 0,
               size = fabs(feed);
        double radius = combine(row, f->generators, m->columns, gains, m->nz);
        for (int i = 0; i < m->nz; i++) {
            double reference = nominal(m, plan, t, i),
                   error = i < m->nx ? plan->errors[t * m->nx + i] : 0;
            shift += gains[i] * (f->centre[i] - reference);
            noise += fabs(gains[i]) * error;
            size += fabs(gains[i]) * (fabs(f->centre[i]) + fabs(reference) + f->radius[i] + error);
        }
        double room = least(m->control_limits[2 * j + 1] - feed, feed - m->control_limits[2 * j]);
        if (fresh && m->omit & ISAACS_OMIT_CLIPS && radius + noise > most(room, 0)) {
            /* The paper's control bound: scale the gains down until the control cannot saturate. */
            double scale = most(room, 0) / (radius + noise);
            for (int i = 0; i < m->nz; i++) gains[i] *= scale;
            radius = combine(row, f->generators, m->columns, gains, m->nz), shift *= scale,
            noise *= scale;
        }
        row[f->vacant[j]] = noise + ROUNDING * size;
        f->centre[m->nz + j] = feed + shift, f->radius[m->nz + j] = radius + row[f->vacant[j]];
    }
}

/* The tracking law takes an angle's deviation the short way round. That is the deviation which the
 * proof uses only while every possible measurement is within half a turn of the nominal. */
static int within_half_turn(const isaacs_model *m, const isaacs_plan *plan, int t) {
    for (int i = 0; i < m->nx; i++) {
        double angle = plan->states[t * m->nx + i], room = 3.14 - plan->errors[t * m->nx + i];
        if (m->axes[i] && !(plan->upper[t * m->nz + i] - angle < room &&
                            angle - plan->lower[t * m->nz + i] < room))
            return 0;
    }
    return 1;
}

/* Grow the tube from the plan's first box, and test its steps after step `past`, which is now.
 * It ends where it is all in the target set or in a safe terminal set, or else with the rollout.
 * While safety is promised for all time, the target set does not count. */
static int grow_tube(isaacs_filter *f, isaacs_plan *plan, int past) {
    const isaacs_model *m = &f->model;
    int nz = m->nz, endless = promised_forever(f);
    plan->ending = ISAACS_ENDING_HORIZON, plan->steps = 0;
    plan->margin = seam_margin(f, plan->lower, plan->upper, INFINITY);
    if (plan->margin < 0) return refuse(f, plan, ISAACS_VERDICT_TUBE_FAILS, 0);
    start_from_box(f, plan->lower, plan->upper);
    for (int t = 1; t <= plan->rolled && !plan->ending; t++) {
        double *lower = plan->lower + t * nz, *upper = plan->upper + t * nz;
        issue_control(f, plan, t - 1, past == 0);
        if (!bounded(f->radius, nz + m->nu) || !within_half_turn(m, plan, t - 1) ||
            !enclose(f, &m->dynamics, lower - nz, upper - nz))
            return refuse(f, plan, ISAACS_VERDICT_UNBOUNDED, t - past);
        propagate(f, lower, upper);
        plan->steps = t;
        if (t <= past) continue;
        plan->margin =
            tube_margin(f, lower, upper, f->clock + (t - past) * m->period, plan->margin);
        if (plan->margin < 0)
            return refuse(f, plan, f->hazard ? ISAACS_VERDICT_TUBE_FAILS : ISAACS_VERDICT_UNBOUNDED,
                          t - past);
        if (!endless && tube_in_target(f, lower, upper)) plan->ending = ISAACS_ENDING_TARGET;
        else if (fits_terminal(m, lower, upper, nz, plan->anchor) &&
                 terminal_is_safe(f, plan->anchor))
            plan->ending = ISAACS_ENDING_TERMINAL;
    }
    return 1;
}

#endif
