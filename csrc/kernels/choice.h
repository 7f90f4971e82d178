/* The twin of isaacs_runtime/kernels/choice.py, which has the reasons. */
#ifndef ISAACS_CHOICE_H
#define ISAACS_CHOICE_H

#include "check.h"
#include "stored.h"

#define CREEP 0.995
enum { STEER, LET_GO, BRAKE, AMENDMENTS };
enum { NOTHING = ISAACS_SOURCE_BEST_EFFORT };

static int adopt_command(isaacs_filter *f) {
    f->reserve = 0;
    int certified = check_ways(f, f->command);
    f->decision.refusal = trial_plan(f)->outcome;
    if (certified) store_trial(f);
    return certified;
}

static int amend_command(isaacs_filter *f, int amendment, double *control) {
    const isaacs_model *m = &f->model;
    double policy[ISAACS_MAX_ROWS];
    int changed = 0;
    clip_control(m, control, f->command);
    if (amendment == STEER && (is_braked(m, m->policy_way) || !fall_back(f, m->policy_way, policy)))
        return 0;
    for (int j = 0; j < m->nu; j++) {
        double value = control[j];
        if (amendment == STEER && !m->brakes[j]) control[j] = policy[j];
        else if (amendment == LET_GO && m->brakes[j])
            control[j] = clip(0, least(value, m->rest[j]), most(value, m->rest[j]));
        else if (amendment == BRAKE && m->brakes[j]) control[j] = m->rest[j];
        changed |= control[j] != value;
    }
    return changed;
}

static int adopt_amended_command(isaacs_filter *f) {
    double control[ISAACS_MAX_ROWS];
    if (!f->model.stops || f->decision.refusal.verdict == ISAACS_VERDICT_BAD_COMMAND) return 0;
    for (int amendment = 0; amendment < AMENDMENTS; amendment++) {
        if (amend_command(f, amendment, control) && check_ways(f, control)) {
            store_trial(f);
            return 1;
        }
    }
    return 0;
}

static int adopt_way_out(isaacs_filter *f) {
    double control[ISAACS_MAX_ROWS];
    int found = 0;
    f->reserve = 0;
    for (int way = 0; way < f->model.way_count; way++) {
        if (!affords_check(f)) break;
        if (persists(&f->model, way) || !(can_serve(f, way) && fall_back(f, way, control)))
            continue;
        if (check(f, control, way)) {
            store_trial(f);
            return 1;
        }
        if (!f->endless && prolong(f)) found = -1;
    }
    return found;
}

static int blend(isaacs_filter *f, const double *safe) {
    const isaacs_model *m = &f->model;
    double control[ISAACS_MAX_ROWS], certified = 0, refused = 1;
    int way = held_plan(f)->way;
    f->reserve = 0;
    if (f->decision.refusal.verdict == ISAACS_VERDICT_BAD_COMMAND) return 0;
    for (int k = 0; k < m->blend_checks; k++) {
        double share = (certified + refused) / 2;
        clip_control(m, control, f->command);
        for (int j = 0; j < m->nu; j++) control[j] = safe[j] + share * (control[j] - safe[j]);
        if (check(f, control, way)) {
            store_trial(f);
            certified = share;
        } else {
            refused = share;
        }
    }
    return certified > 0;
}

static int search_backwards(isaacs_filter *f) {
    f->wanted = 0;
    int found = adopt_way_out(f);
    if (adopt_command(f)) return ISAACS_SOURCE_TASK;
    return found ? ISAACS_SOURCE_FALLBACK : NOTHING;
}

static int search(isaacs_filter *f, double eased) {
    const isaacs_model *m = &f->model;
    double safe[ISAACS_MAX_ROWS];
    int found = 0;
    f->ample = m->easing > 0 ? INFINITY : 0;
    if (f->starved) return search_backwards(f);
    f->wanted = eased;
    if (adopt_command(f)) return ISAACS_SOURCE_TASK;
    if (eased > 0) {
        double own = trial_plan(f)->margin;
        f->wanted = 0;
        found = adopt_way_out(f);
        f->wanted = found > 0 ? least(eased, CREEP * held_plan(f)->margin) : 0;
        if ((own >= f->wanted || m->way_count > 1) && f->wanted < eased && adopt_command(f))
            return ISAACS_SOURCE_TASK;
        if (found > 0 && f->wanted < least(eased, m->standoff / 2) &&
            !is_braked(m, held_plan(f)->way))
            return ISAACS_SOURCE_FALLBACK;
    }
    if (adopt_amended_command(f)) found = 1;
    else if (eased == 0) found = adopt_way_out(f);
    copy(safe, f->decision.control, m->nu);
    if (found > 0 && blend(f, safe)) return ISAACS_SOURCE_BLEND;
    return found ? ISAACS_SOURCE_FALLBACK : NOTHING;
}

static int can_last(const isaacs_filter *f) {
    return terminal_tolerates(f, f->model.steps) && !f->scene_moves;
}

static int find_plan(isaacs_filter *f) {
    int bound = promised_forever(f);
    double eased = eased_margin(f);
    f->endless = bound || (can_last(f) && f->model.budget == INFINITY);
    f->choosy = bound;
    int source = search(f, eased);
    if (source == NOTHING && f->endless && !bound) {
        f->endless = 0;
        source = search(f, eased);
    }
    f->wanted = f->ample = 0;
    f->choosy = 0;
    f->starved = source == NOTHING && f->denied && !f->starved;
    return source;
}

#endif
