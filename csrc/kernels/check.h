/* The twin of isaacs_runtime/kernels/check.py, which has the reasons. */
#ifndef ISAACS_CHECK_H
#define ISAACS_CHECK_H

#include "budget.h"
#include "easing.h"
#include "lqr.h"
#include "measurement.h"
#include "onward.h"
#include "parking.h"
#include "rollout.h"
#include "tube.h"

static void start_plan(isaacs_filter *f, isaacs_plan *plan, const double *control, int way) {
    const isaacs_model *m = &f->model;
    plan->steps = plan->rolled = plan->ending = 0;
    plan->way = way;
    plan->margin = -INFINITY;
    forget_patches(f, plan);
    copy(plan->states, f->measured, m->nx);
    copy(plan->controls, f->pending, m->nz - m->nx);
    clip_control(m, plan->controls + m->nz - m->nx, control);
    copy(plan->lower, f->measured, m->nz);
    copy(plan->upper, f->measured, m->nz);
    for (int i = 0; i < m->nx; i++) {
        plan->lower[i] = most(f->measured[i] - f->error[i], m->state_limits[2 * i]);
        plan->upper[i] = least(f->measured[i] + f->error[i], m->state_limits[2 * i + 1]);
        for (int t = 0; t < m->steps; t++) plan->errors[t * m->nx + i] = assumed_error(f, t, i);
    }
}

static int prove(isaacs_filter *f, isaacs_plan *plan, int enough) {
    if (!affords_check(f)) return refuse(f, plan, ISAACS_VERDICT_NO_TIME, 0);
    if (!roll_out(f, plan, enough)) return 0;
    if (halts_badly(f, plan))
        return refuse(f, plan, f->hazard ? ISAACS_VERDICT_TUBE_FAILS : ISAACS_VERDICT_UNBOUNDED,
                      f->model.steps);
    int singular_at = solve_lqr(f, plan);
    if (singular_at) return refuse(f, plan, ISAACS_VERDICT_SINGULAR, singular_at);
    return grow_tube(f, plan) && (plan->ending || plan->rolled == f->model.steps);
}

static int check(isaacs_filter *f, const double *control, int way) {
    isaacs_plan *plan = trial_plan(f);
    int whole = f->model.steps + f->model.delay;
    start_plan(f, plan, control, way);
    for (int j = 0; j < f->model.nu; j++)
        if (!is_finite(control[j])) return refuse(f, plan, ISAACS_VERDICT_BAD_COMMAND, 0);
    int spare = f->allowed - f->reserve >= 2 * whole_check(f);
    if (!prove(f, plan, spare ? settled_after(f) : whole) &&
        (plan->outcome.verdict != ISAACS_VERDICT_UNCHECKED || !prove(f, plan, whole)))
        return 0;
    if (f->model.easing > 0) damp_margin(f, plan);
    if (plan->margin < f->wanted) return refuse(f, plan, ISAACS_VERDICT_ABRUPT, 0);
    if (f->endless && !plan->ending) return refuse(f, plan, ISAACS_VERDICT_NOT_FOREVER, 0);
    if (strands(f, plan)) return refuse(f, plan, ISAACS_VERDICT_DEAD_END, 0);
    if (!leaves_room(f, plan)) return refuse(f, plan, ISAACS_VERDICT_NO_ROOM, 0);
    plan->outcome = (isaacs_outcome){ISAACS_VERDICT_CERTIFIED, 0, 0, 0};
    return 1;
}

static int check_ways(isaacs_filter *f, const double *control) {
    if (check(f, control, 0)) return 1;
    isaacs_outcome first = trial_plan(f)->outcome;
    f->reserve = f->starved ? 0 : whole_check(f);
    for (int way = 1; way < f->model.way_count; way++) {
        if (is_variant(&f->model, way) && first.verdict != ISAACS_VERDICT_TUBE_FAILS) continue;
        int useful = persists(&f->model, way) ? may_be_stuck(f) : can_serve(f, way);
        if (useful && check(f, control, way)) return 1;
    }
    trial_plan(f)->outcome = first;
    return 0;
}

#endif
