/* The check of one control, and the switching law around it. */
#ifndef ISAACS_SWITCHING_H
#define ISAACS_SWITCHING_H

#include "lqr.h"
#include "tube.h"

#define MAX_ANGLE 1e6

/* Put the state, with its angles wrapped, and the controls in flight into `measured`. */
static int measure(isaacs_filter *f) {
    const isaacs_model *m = &f->model;
    int usable = bounded(f->state, m->nx) && bounded(f->error, m->nx);
    for (int i = 0; i < m->nx; i++) {
        f->measured[i] = m->axes[i] ? wind(f->state[i], 0) : f->state[i];
        usable &= f->error[i] >= 0 && (!m->axes[i] || fabs(f->state[i]) < MAX_ANGLE);
    }
    copy(f->measured + m->nx, f->pending, m->nz - m->nx);
    return usable;
}

static void clip_control(const isaacs_model *m, double *to, const double *from) {
    for (int j = 0; j < m->nu; j++)
        to[j] = clip(from[j], m->control_limits[2 * j], m->control_limits[2 * j + 1]);
}

static void start_plan(isaacs_filter *f, isaacs_plan *plan, const double *control) {
    const isaacs_model *m = &f->model;
    plan->steps = plan->rolled = plan->ending = 0, plan->margin = -INFINITY;
    copy(plan->states, f->measured, m->nx);
    copy(plan->controls, f->pending, m->nz - m->nx);
    clip_control(m, plan->controls + m->nz - m->nx, control);
    for (int i = 0; i < m->nz; i++) {
        double error = i < m->nx ? f->error[i] : 0;
        plan->lower[i] = f->measured[i] - error, plan->upper[i] = f->measured[i] + error;
    }
    for (int t = 0; t < m->steps; t++) copy(plan->errors + t * m->nx, m->state_error, m->nx);
}

/* Whether `control`, followed by tracking the actor's rollout, is safe for every allowed
 * disturbance. */
static int check(isaacs_filter *f, const double *control) {
    isaacs_plan *plan = trial_plan(f);
    start_plan(f, plan, control);
    for (int j = 0; j < f->model.nu; j++)
        if (!(fabs(control[j]) <= DBL_MAX)) return refuse(f, plan, ISAACS_VERDICT_BAD_COMMAND, 0);
    if (!roll_out(f, plan)) return 0;
    int singular_at = solve_lqr(f, plan);
    if (singular_at) return refuse(f, plan, ISAACS_VERDICT_SINGULAR, singular_at);
    if (!grow_tube(f, plan, 0)) return 0;
    if (!plan->ending && plan->rolled < f->model.steps) return 0; /* for the rollout's reason */
    plan->outcome = (isaacs_outcome){ISAACS_VERDICT_CERTIFIED, 0, 0, 0};
    return 1;
}

static void store_trial(isaacs_filter *f) {
    f->held = !f->held, f->promised = 1, f->age = 0, f->scene_changed = 0;
    copy(f->decision.control, held_plan(f)->controls + f->model.nz - f->model.nx, f->model.nu);
}

/* Check a control, and store its plan unless that would weaken the guarantee in force. */
static int adopt(isaacs_filter *f, const double *control) {
    if (!check(f, control)) return 0;
    if (promised_forever(f) && !trial_plan(f)->ending)
        return refuse(f, trial_plan(f), ISAACS_VERDICT_NOT_FOREVER, 0);
    return store_trial(f), 1;
}

/* Store the part of a refused plan that was proved, if it outlasts a stored plan that is running
 * out. Tracking one plan to its end would let the robot drift to the edge of its widest set. */
static int prolong(isaacs_filter *f) {
    isaacs_plan *held = held_plan(f), *trial = trial_plan(f);
    if (!f->promised || held->ending || trial->outcome.verdict != ISAACS_VERDICT_TUBE_FAILS)
        return 0;
    int proved = trial->outcome.step - 1;
    if (proved <= held->steps - f->age) return 0;
    trial->steps = trial->rolled = proved;
    return store_trial(f), 1;
}

static void withdraw(isaacs_filter *f, int notice) { f->promised = 0, f->decision.notice = notice; }

/* Keep the obstacles' clock by the timestamp. Returns the notice for one that is not a period after
 * the last. */
static int keep_time(isaacs_filter *f) {
    double period = f->model.period, elapsed = f->timestamp - f->latest;
    if (!(fabs(f->timestamp) <= DBL_MAX)) {
        f->latest += period;
        return isnan(f->timestamp) ? ISAACS_NOTICE_NONE : ISAACS_NOTICE_OLD_STATE;
    }
    if (!(elapsed < 0)) f->latest = f->timestamp;
    if (isnan(elapsed)) return ISAACS_NOTICE_NONE; /* the first */
    if (f->clock > 0 && elapsed != period) {
        f->clock = most(f->clock + most(elapsed, 0) - period, 0);
        f->scene_changed |= f->scene_moves;
    }
    if (fabs(elapsed - period) <= f->model.jitter) return ISAACS_NOTICE_NONE;
    return elapsed > period ? ISAACS_NOTICE_MISSED_PERIOD : ISAACS_NOTICE_OLD_STATE;
}

/* After a bad timestamp, what is in flight is unknown until all of it was issued since. */
static int on_time(isaacs_filter *f) {
    int notice = keep_time(f);
    if (notice) f->doubted = f->model.delay;
    else if (f->doubted && --f->doubted) notice = ISAACS_NOTICE_IN_FLIGHT;
    if (notice) withdraw(f, notice);
    return !notice;
}

/* The measurement's deviation from the stored plan, or from its terminal set's centre after it. */
static double deviation(isaacs_filter *f, int i, double *reference) {
    const isaacs_model *m = &f->model;
    const isaacs_plan *plan = held_plan(f);
    *reference = f->age < plan->steps ? nominal(m, plan, f->age, i) : plan->anchor[i];
    return (i < m->nx && m->axes[i] ? wind(f->measured[i], *reference) : f->measured[i]) -
           *reference;
}

/* Whether the measurement is consistent with the stored tube. */
static int inside_tube(isaacs_filter *f) {
    const isaacs_model *m = &f->model;
    const isaacs_plan *plan = held_plan(f);
    for (int i = 0; i < m->nx; i++) {
        double reference, offset = deviation(f, i, &reference),
                          slack = f->error[i] + ROUNDING * fabs(f->state[i]);
        double low = f->age < plan->steps ? plan->lower[f->age * m->nz + i] - reference
                                          : -m->terminal.hull[i];
        double high = f->age < plan->steps ? plan->upper[f->age * m->nz + i] - reference
                                           : m->terminal.hull[i];
        if (!(offset >= low - slack && offset <= high + slack)) return 0;
    }
    return 1;
}

/* Prove the rest of the stored plan again, where the scene has changed or, if this measurement is
 * to be used, its error exceeds what the plan allowed for. The tube is regrown from its start. */
static void revalidate(isaacs_filter *f, int using_measurement) {
    const isaacs_model *m = &f->model;
    isaacs_plan *plan = held_plan(f);
    int larger = 0, ending = plan->ending, running = f->age < plan->steps;
    for (int i = 0; using_measurement && i < m->nx; i++) {
        if (f->error[i] <= m->state_error[i]) continue;
        larger = 1;
        if (running) plan->errors[f->age * m->nx + i] = f->error[i];
    }
    if (!larger && !f->scene_changed) return;
    f->scene_changed = 0;
    if (!(running ? grow_tube(f, plan, f->age) : !larger && terminal_is_safe(f, plan->anchor)))
        withdraw(f, larger ? ISAACS_NOTICE_LARGER_ERROR : ISAACS_NOTICE_SCENE_CHANGED);
    else if (ending && !plan->ending) f->decision.notice = ISAACS_NOTICE_ENDING_LOST;
}

/* Follow the stored plan, or the terminal controller after it. The control is not yet clipped. */
static void track(isaacs_filter *f) {
    const isaacs_model *m = &f->model;
    const isaacs_plan *plan = held_plan(f);
    int running = f->age < plan->steps;
    const double *gains = running ? plan->gains + f->age * m->nu * m->nz : m->terminal.gains;
    copy(f->decision.control, running ? plan->controls + (f->age + m->delay) * m->nu : m->rest,
         m->nu);
    for (int i = 0; i < m->nz; i++) {
        double reference, offset = deviation(f, i, &reference);
        for (int j = 0; j < m->nu; j++) f->decision.control[j] += gains[j * m->nz + i] * offset;
    }
}

/* The actor's control, for the state that the controls in flight lead to. */
static int fall_back(isaacs_filter *f, double *control) {
    const isaacs_model *m = &f->model;
    double x[ISAACS_MAX_ROWS];
    copy(x, f->measured, m->nx);
    for (int t = 0; t < m->delay; t++)
        advance(f, x, f->pending + t * m->nu, f->calm, x, f->jacobians, 0);
    return act(f, x, f->clock + m->delay * m->period, control);
}

/* Bisect between the certified fallback and the refused command. Returns whether it got any nearer.
 */
static int blend(isaacs_filter *f, const double *fallback) {
    const isaacs_model *m = &f->model;
    double *control = f->candidates + m->nu, certified = 0, refused = 1;
    if (f->decision.refusal.verdict == ISAACS_VERDICT_BAD_COMMAND) return 0;
    for (int k = 0; k < m->blend_checks; k++) {
        double share = (certified + refused) / 2;
        clip_control(m, control, f->command);
        for (int j = 0; j < m->nu; j++)
            control[j] = fallback[j] + share * (control[j] - fallback[j]);
        if (adopt(f, control)) certified = share;
        else refused = share;
    }
    return certified > 0;
}

/* The switching law. Returns the source of decision.control. */
static int choose(isaacs_filter *f) {
    double *fallback = f->candidates;
    int timely = on_time(f);
    if (!measure(f)) {
        f->promised = 0, f->decision.refusal.verdict = ISAACS_VERDICT_BAD_STATE;
        copy(f->decision.control, f->model.rest, f->model.nu);
        return ISAACS_SOURCE_BEST_EFFORT;
    }
    if (f->promised && !inside_tube(f)) withdraw(f, ISAACS_NOTICE_LEFT_TUBE);
    if (promised_forever(f)) revalidate(f, 0);
    if (timely) {
        if (adopt(f, f->command))
            return f->decision.refusal.verdict = ISAACS_VERDICT_CERTIFIED, ISAACS_SOURCE_TASK;
        f->decision.refusal = trial_plan(f)->outcome;
    }
    if (fall_back(f, fallback) && timely) {
        if (adopt(f, fallback))
            return blend(f, fallback) ? ISAACS_SOURCE_BLEND : ISAACS_SOURCE_FALLBACK;
        if (prolong(f)) return ISAACS_SOURCE_FALLBACK;
    }
    if (f->promised) revalidate(f, 1);
    if (f->promised) return track(f), ISAACS_SOURCE_TRACKING;
    copy(f->decision.control, fallback, f->model.nu);
    return ISAACS_SOURCE_BEST_EFFORT;
}

static void step(isaacs_filter *f) {
    const isaacs_model *m = &f->model;
    isaacs_decision *decision = &f->decision;
    decision->refusal = (isaacs_outcome){ISAACS_VERDICT_UNCHECKED, 0, 0, 0},
    decision->notice = ISAACS_NOTICE_NONE;
    decision->source = choose(f);

    int steps = held_plan(f)->steps, waiting = m->nz - m->nx;
    decision->forever = promised_forever(f);
    decision->certified_steps = decision->forever ? m->steps : f->promised ? steps - f->age : 0;
    if (f->age < steps) f->age++;
    if (f->age >= steps && !decision->forever) f->promised = 0;
    f->clock += m->period;
    if (m->delay) {
        copy(f->pending, f->pending + m->nu, waiting - m->nu);
        copy(f->pending + waiting - m->nu, decision->control, m->nu);
    }
    clip_control(m, decision->control, decision->control);
}

#endif
