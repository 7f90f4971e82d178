/* The twin of isaacs_runtime/kernels/plans.py, which has the reasons. */
#ifndef ISAACS_PLANS_H
#define ISAACS_PLANS_H

#include "lanes.h"

static inline isaacs_plan *held_plan(isaacs_filter *f) { return f->held ? &f->second : &f->first; }
static inline isaacs_plan *trial_plan(isaacs_filter *f) { return f->held ? &f->first : &f->second; }

static inline int promised_forever(isaacs_filter *f) {
    return f->promised && held_plan(f)->ending == ISAACS_ENDING_TERMINAL;
}

static int refuse(isaacs_filter *f, isaacs_plan *plan, int verdict, int step) {
    plan->outcome = (isaacs_outcome){verdict, step, f->hazard, f->hazard_index};
    return 0;
}

static inline double assumed_error(const isaacs_filter *f, int ahead, int i) {
    const isaacs_model *m = &f->model;
    double owed = f->promised && ahead < m->steps ? f->owed[ahead * m->nx + i] : 0;
    double usual = m->terminal.present ? m->terminal.errors[i] : m->state_error[i];
    return most(owed, most(usual, f->error[i]));
}

static int terminal_tolerates(const isaacs_filter *f, int ahead) {
    const isaacs_terminal *terminal = &f->model.terminal;
    for (int i = 0; terminal->present && !terminal->parked && i < f->model.nx; i++)
        if (!(assumed_error(f, ahead, i) <= terminal->errors[i])) return 0;
    return terminal->present;
}

#endif
