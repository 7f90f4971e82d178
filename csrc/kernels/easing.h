/* The twin of isaacs_runtime/kernels/easing.py, which has the reasons. */
#ifndef ISAACS_EASING_H
#define ISAACS_EASING_H

#include "plans.h"
#include "sets.h"

enum { HELD_STEPS = 4 };

static double eased_margin(isaacs_filter *f) {
    const isaacs_model *m = &f->model;
    double last = f->promised ? least(held_plan(f)->margin, HUGE_SIZE) : 0;
    return m->easing > 0 ? (1 - m->easing) * most(last, 0) + m->easing * m->standoff : 0;
}

static void damp_margin(isaacs_filter *f, isaacs_plan *plan) {
    const isaacs_model *m = &f->model;
    double x[ISAACS_MAX_ROWS];
    copy(x, plan->states + m->delay * m->nx, m->nx);
    for (int t = 0; t < HELD_STEPS; t++)
        advance(f, x, plan->controls + m->delay * m->nu, f->calm, x);
    double held = state_margin(f, x, f->clock.age + (m->delay + HELD_STEPS) * m->period,
                               plan->margin + m->standoff);
    plan->margin = most(least(plan->margin, held - m->standoff), 0);
}

#endif
