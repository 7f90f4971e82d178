/* The twin of isaacs_runtime/kernels/carry.py, which has the reasons. */
#ifndef ISAACS_CARRY_H
#define ISAACS_CARRY_H

#include "tube.h"

static void carry(isaacs_filter *f) {
    const isaacs_model *m = &f->model;
    isaacs_plan *plan = trial_plan(f);
    double controls[ISAACS_MAX_ROWS], *lower = f->boxes, *upper = f->boxes + 2 * m->nz;
    for (int t = 0; t <= m->delay; t++) copy(controls + t * m->nu, f->command, m->nu);
    for (int i = 0; i < m->nz; i++) {
        double middle = i < m->nx ? f->state[i] : controls[i - m->nx];
        double error = i < m->nx ? f->error[i] : 0;
        lower[i] = middle - error;
        upper[i] = middle + error;
    }
    fill(plan->gains, 0, m->nu * m->nz);
    fill(f->sag, 0, 2 * m->nx);
    start_from_box(f, lower, upper);
    plan->steps = advance_tube(f, f->state, controls, plan->gains, f->error, lower, upper,
                               m->between_samples);
}

#endif
