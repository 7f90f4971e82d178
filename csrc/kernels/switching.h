/* The twin of isaacs_runtime/kernels/switching.py, which has the reasons. */
#ifndef ISAACS_SWITCHING_H
#define ISAACS_SWITCHING_H

#include "best_effort.h"
#include "choice.h"

enum { BLIND_STEPS = 2 };

static void go_blind(isaacs_filter *f) {
    const isaacs_model *m = &f->model;
    if (f->blind <= BLIND_STEPS) f->blind++;
    if (f->age >= held_plan(f)->steps && !m->terminal.parked) f->promised = 0;
    if (m->stops && f->blind > BLIND_STEPS && !promised_forever(f)) f->promised = 0;
    if (f->promised) confirm(f, 0);
    if (f->promised) track(f, 0);
    else copy(f->decision.control, m->rest, m->nu);
}

static int keep_promise(isaacs_filter *f) {
    if (f->promised && !inside_box(f)) withdraw(f, ISAACS_NOTICE_LEFT_TUBE);
    int source = find_plan(f);
    if (source != NOTHING || !f->promised) return source;
    int bound = promised_forever(f);
    confirm(f, 1);
    if (bound && !promised_forever(f)) source = find_plan(f);
    if (source != NOTHING || !f->promised) return source;
    track(f, 1);
    return ISAACS_SOURCE_TRACKING;
}

static int choose(isaacs_filter *f) {
    int late = keep_time(f), verdict = measure(f);
    if (late) withdraw(f, late);
    open_budget(f, f->model.budget);
    f->decision.refusal = (isaacs_outcome){verdict, 0, f->hazard, f->hazard_index};
    if (verdict == ISAACS_VERDICT_BAD_STATE) {
        go_blind(f);
        return ISAACS_SOURCE_BEST_EFFORT;
    }
    f->blind = f->endless = 0;
    f->ample = 0;
    int trusted = verdict != ISAACS_VERDICT_BEYOND_LIMITS;
    if (!trusted) {
        f->promised = 0;
    } else if (!late) {
        int source = keep_promise(f);
        if (source != NOTHING) return source;
    } else if (check_ways(f, f->command)) {
        clip_control(&f->model, f->decision.control, f->command);
        return ISAACS_SOURCE_BEST_EFFORT;
    }
    do_least_harm(f, trusted);
    return ISAACS_SOURCE_BEST_EFFORT;
}

static void announce(isaacs_filter *f) {
    const isaacs_model *m = &f->model;
    isaacs_decision *decision = &f->decision;
    int usual = 1;
    decision->forever = decision->certified_steps = 0;
    if (decision->source == ISAACS_SOURCE_BEST_EFFORT) return;
    for (int i = 0; m->terminal.present && i < m->nx; i++)
        usual &= f->error[i] <= m->terminal.errors[i];
    decision->forever = promised_forever(f) && usual;
    decision->certified_steps = promised_forever(f) ? m->steps : held_plan(f)->steps - f->age;
    if (!usual && !decision->notice) decision->notice = ISAACS_NOTICE_UNUSUAL_ERROR;
}

static void step(isaacs_filter *f) {
    const isaacs_model *m = &f->model;
    isaacs_decision *decision = &f->decision;
    int waiting = m->nz - m->nx;
    decision->notice = ISAACS_NOTICE_NONE;
    double slip = f->timestamp - f->clock.previous - m->period;
    age_scans(f, slip, 0);
    charge_slip(f, slip);
    decision->source = choose(f);
    announce(f);
    if (f->promised) grow_older(f, f->blind == 0);
    tick(f);
    age_scans(f, m->period, 1);
    if (m->delay) {
        copy(f->pending, f->pending + m->nu, waiting - m->nu);
        copy(f->pending + waiting - m->nu, decision->control, m->nu);
    }
    clip_control(m, decision->control, decision->control);
}

#endif
