/* The twin of isaacs_runtime/kernels/tube.py, which has the reasons. */
#ifndef ISAACS_TUBE_H
#define ISAACS_TUBE_H

#include "plans.h"
#include "terminal.h"

static int advance_plan(isaacs_filter *f, isaacs_plan *plan, int t, int with_path) {
    const isaacs_model *m = &f->model;
    return advance_tube(f, plan->states + t * m->nx, plan->controls + t * m->nu,
                        plan->gains + t * m->nu * m->nz, plan->errors + t * m->nx,
                        plan->lower + t * m->nz, plan->upper + t * m->nz, with_path);
}

static int replay_tube(isaacs_filter *f, isaacs_plan *plan, int steps) {
    start_from_box(f, plan->lower, plan->upper);
    for (int t = 0; t < steps; t++)
        if (!advance_plan(f, plan, t, 0)) return 0;
    return 1;
}

static int end_here(isaacs_filter *f, isaacs_plan *plan, int ahead) {
    const isaacs_model *m = &f->model;
    const double *lower = plan->lower + plan->steps * m->nz,
                 *upper = plan->upper + plan->steps * m->nz;
    if (!f->endless && tube_in_target(f, lower, upper)) return ISAACS_ENDING_TARGET;
    if (!terminal_tolerates(f, ahead)) return ISAACS_ENDING_HORIZON;
    place_terminal(m, f->centre, plan->anchor);
    if (!(terminal_reach(f, lower, upper, plan->anchor, 1) <= 1)) return ISAACS_ENDING_HORIZON;
    double time = f->clock.age + ahead * m->period;
    return terminal_margin(f, lower, upper, plan->anchor, time, 1) >= 0 ? ISAACS_ENDING_TERMINAL
                                                                        : ISAACS_ENDING_HORIZON;
}

static int extend_tube(isaacs_filter *f, isaacs_plan *plan, int now, int earliest) {
    const isaacs_model *m = &f->model;
    plan->ending = ISAACS_ENDING_HORIZON;
    plan->steps = now;
    plan->margin = f->ample;
    for (int t = now; t < plan->rolled && !plan->ending; t++) {
        int ahead = t + 1 - now;
        f->allowed--;
        if (now == 0 && m->omit & ISAACS_OMIT_CLIPS)
            soften_gains(f, plan->controls + t * m->nu, plan->gains + t * m->nu * m->nz,
                         plan->errors + t * m->nx);
        if (!advance_plan(f, plan, t, m->between_samples))
            return refuse(f, plan, ISAACS_VERDICT_UNBOUNDED, ahead);
        plan->steps = t + 1;
        f->scans.period = t;
        plan->margin =
            tube_margin(f, plan->lower + plan->steps * m->nz, plan->upper + plan->steps * m->nz,
                        f->clock.age + ahead * m->period, plan->margin);
        if (plan->margin < 0)
            return refuse(f, plan, f->hazard ? ISAACS_VERDICT_TUBE_FAILS : ISAACS_VERDICT_UNBOUNDED,
                          ahead);
        if (plan->steps >= earliest) plan->ending = end_here(f, plan, ahead);
    }
    return 1;
}

static int grow_tube(isaacs_filter *f, isaacs_plan *plan) {
    if (seam_margin(f, plan->lower, plan->upper, 0) < 0)
        return refuse(f, plan, ISAACS_VERDICT_TUBE_FAILS, 0);
    start_from_box(f, plan->lower, plan->upper);
    return extend_tube(f, plan, 0, 0);
}

#endif
