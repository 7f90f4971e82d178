/* The twin of isaacs_runtime/kernels/budget.py, which has the reasons. */
#ifndef ISAACS_BUDGET_H
#define ISAACS_BUDGET_H

#include "plans.h"

static inline int whole_check(const isaacs_filter *f) {
    return 2 * f->model.steps + f->model.delay;
}

static void open_budget(isaacs_filter *f, double checks) {
    f->allowed = checks * whole_check(f);
    f->reserve = f->denied = 0;
    if (f->promised && f->scene_changed)
        f->allowed = most(f->allowed - f->model.steps, whole_check(f));
}

static int affords_check(isaacs_filter *f) {
    int affords = f->allowed - f->reserve >= whole_check(f);
    f->denied |= !affords;
    return affords;
}

#endif
