/* The twin of isaacs_runtime/kernels/stored.py, which has the reasons. */
#ifndef ISAACS_STORED_H
#define ISAACS_STORED_H

#include "kept.h"
#include "measurement.h"
#include "membership.h"

static void store_trial(isaacs_filter *f) {
    if (!f->promised) fill(f->owed, 0, f->model.steps * f->model.nx);
    f->held = !f->held;
    f->promised = 1;
    f->age = f->kept.age = f->scene_changed = f->map_changed = 0;
    copy(f->decision.control, held_plan(f)->controls + f->model.nz - f->model.nx, f->model.nu);
}

static int prolong(isaacs_filter *f) {
    isaacs_plan *held = held_plan(f), *trial = trial_plan(f);
    if (!f->promised || held->ending || trial->outcome.verdict != ISAACS_VERDICT_TUBE_FAILS)
        return 0;
    int proved = trial->outcome.step - 1;
    if (proved <= held->steps - f->age) return 0;
    trial->steps = trial->rolled = proved;
    store_trial(f);
    return 1;
}

static void withdraw(isaacs_filter *f, int notice) {
    f->promised = 0;
    f->decision.notice = notice;
}

static int inside_box(isaacs_filter *f) {
    for (int i = 0; i < f->model.nx; i++) {
        double middle, room;
        expected_range(f, i, &middle, &room);
        if (!(fabs(offset_from(f, i, middle)) <= room)) return 0;
    }
    return 1;
}

static int inside_terminal(isaacs_filter *f) {
    const isaacs_model *m = &f->model;
    for (int r = 0; r < m->terminal.rows; r++) {
        double reach = 0;
        for (int i = 0; i < m->nz; i++)
            reach += m->terminal.frame[r * m->nz + i] * offset_from(f, i, held_plan(f)->anchor[i]);
        if (!(fabs(reach) <= 1)) return 0;
    }
    return 1;
}

static int covered(isaacs_filter *f) {
    const isaacs_model *m = &f->model;
    const isaacs_plan *plan = held_plan(f);
    double offsets[ISAACS_MAX_ROWS], errors[ISAACS_MAX_ROWS];
    int ended = f->age > plan->steps;
    if (in_cycle(f) && inside_terminal(f)) return 1;
    for (int i = 0; i < m->nz; i++) {
        offsets[i] = offset_from(f, i, f->centre[i]);
        errors[i] = error_of(f, i) + ROUNDING * fabs(f->centre[i]);
        if (ended && m->terminal.parked)
            errors[i] +=
                m->terminal.places[i] == ISAACS_PLACE_STILL ? m->terminal.hull[i] : IGNORED;
    }
    return !outside_zonotope(f, offsets, errors);
}

static int raise_errors(isaacs_filter *f) {
    const isaacs_model *m = &f->model;
    isaacs_plan *plan = held_plan(f);
    int raised = 0, left = plan->steps > f->age ? plan->steps - f->age : 0;
    for (int t = f->age; t < plan->rolled; t++) {
        for (int i = 0; i < m->nx; i++) {
            if (assumed_error(f, t - f->age, i) <= plan->errors[t * m->nx + i]) continue;
            plan->errors[t * m->nx + i] = assumed_error(f, t - f->age, i);
            raised = 1;
        }
    }
    return raised || (promised_forever(f) && !terminal_tolerates(f, left));
}

static int terminal_holds(isaacs_filter *f) {
    const isaacs_model *m = &f->model;
    const isaacs_plan *plan = held_plan(f);
    const double *lower = plan->lower + plan->steps * m->nz,
                 *upper = plan->upper + plan->steps * m->nz;
    if (terminal_margin(f, lower, upper, plan->anchor, f->clock.age, 1) < 0) return 0;
    if (!(m->terminal.parked && m->pose_x >= 0)) return 1;
    f->region = ISAACS_REGION_ZONOTOPE;
    place_sweep(f, f->centre, f->radius);
    if (f->map_changed && clear_of_fixtures(f, allowance_for(f), 0) < 0) return 0;
    return !f->obstacle_count || clear_of_obstacles(f, f->clock.age, allowance_for(f), 0) >= 0;
}

static int prove_again(isaacs_filter *f, int raised) {
    isaacs_plan *plan = held_plan(f);
    int steps = plan->steps, ending = plan->ending, holds;
    f->thorough = 1;
    f->endless = promised_forever(f);
    f->wanted = 0;
    if (f->age >= steps) {
        holds = terminal_tolerates(f, 0) && terminal_holds(f);
    } else {
        holds = extend_tube(f, plan, f->age, ending ? steps : plan->rolled + 1);
        if (!holds && (f->age + plan->outcome.step > steps || (raised && plan->outcome.step > 1))) {
            plan->steps = plan->rolled = f->age + plan->outcome.step - 1;
            holds = 1;
        }
        plan->outcome.verdict = ISAACS_VERDICT_CERTIFIED;
    }
    f->thorough = 0;
    if (holds && ending && !plan->ending) f->decision.notice = ISAACS_NOTICE_ENDING_LOST;
    else if (holds && !plan->ending && plan->steps < steps)
        f->decision.notice = ISAACS_NOTICE_SHORTENED;
    return holds;
}

static void confirm(isaacs_filter *f, int seen) {
    const isaacs_model *m = &f->model;
    isaacs_plan *plan = held_plan(f);
    if (catch_up(f) ? seen && !covered(f) : !in_cycle(f)) {
        withdraw(f, ISAACS_NOTICE_LEFT_TUBE);
        return;
    }
    if (plan_is_contradicted(f)) {
        withdraw(f, ISAACS_NOTICE_CONTRADICTED);
        return;
    }
    expire_patches(f);
    int raised = seen && raise_errors(f);
    if (!seen && f->age < plan->steps) fill(plan->gains + f->age * m->nu * m->nz, 0, m->nu * m->nz);
    if ((raised || f->scene_changed || !seen) && !prove_again(f, raised)) {
        int cause = f->scene_changed ? ISAACS_NOTICE_SCENE_CHANGED : ISAACS_NOTICE_NONE;
        withdraw(f, raised ? ISAACS_NOTICE_LARGER_ERROR : cause);
    }
    f->scene_changed = f->map_changed = 0;
}

static void track(isaacs_filter *f, int seen) {
    const isaacs_model *m = &f->model;
    const isaacs_plan *plan = held_plan(f);
    const double *x = plan->anchor, *u = plan->anchor + m->nx, *gains = m->terminal.gains;
    if (f->age < plan->steps) {
        x = plan->states + f->age * m->nx;
        u = plan->controls + f->age * m->nu;
        gains = plan->gains + f->age * m->nu * m->nz;
    }
    copy(f->decision.control, u + m->delay * m->nu, m->nu);
    for (int i = 0; seen && i < m->nz; i++) {
        double offset = offset_from(f, i, i < m->nx ? x[i] : u[i - m->nx]);
        for (int j = 0; j < m->nu; j++) f->decision.control[j] += gains[j * m->nz + i] * offset;
    }
}

static void grow_older(isaacs_filter *f, int seen) {
    const isaacs_model *m = &f->model;
    int steps = held_plan(f)->steps;
    for (int t = 1; t < m->steps; t++)
        for (int i = 0; i < m->nx; i++)
            f->owed[(t - 1) * m->nx + i] = seen ? assumed_error(f, t, i) : f->owed[t * m->nx + i];
    f->age = f->age < steps + m->terminal.cycle ? f->age + 1 : steps + 1;
    if (f->age >= steps && !promised_forever(f)) f->promised = 0;
}

#endif
