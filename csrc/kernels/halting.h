/* The twin of isaacs_runtime/kernels/halting.py, which has the reasons. */
#ifndef ISAACS_HALTING_H
#define ISAACS_HALTING_H

#include "terminal.h"

#define AWAY 2.0

static inline int persists(const isaacs_model *m, int way) {
    return m->halts && way == m->way_count - 1;
}

static int may_be_stuck(const isaacs_filter *f) {
    return f->endless && near_terminal(&f->model, f->measured);
}

static inline int keeps_going(const isaacs_model *m, const isaacs_plan *plan, const double *x,
                              int t) {
    int going = persists(m, plan->way) && m->terminal.present && 2 * t < m->steps;
    for (int i = 0; going && i < m->nx; i++)
        if (m->terminal.places[i] == ISAACS_PLACE_FLOATING)
            going = fabs(x[i] - plan->states[i]) < AWAY * m->terminal.hull[i];
    return going;
}

static int halts_badly(isaacs_filter *f, isaacs_plan *plan) {
    const isaacs_model *m = &f->model;
    if (!(m->halts && f->endless && m->terminal.present && plan->rolled == m->steps)) return 0;
    place_terminal(m, plan->states + m->steps * m->nx, plan->anchor);
    copy(f->centre, plan->anchor, m->nx);
    double time = f->clock.age + m->steps * m->period;
    return terminal_margin(f, plan->anchor, plan->anchor, plan->anchor, time, 0) < 0;
}

#endif
