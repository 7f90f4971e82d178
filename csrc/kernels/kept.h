/* The twin of isaacs_runtime/kernels/kept.py, which has the reasons. */
#ifndef ISAACS_KEPT_H
#define ISAACS_KEPT_H

#include "tube.h"

static void keep_zonotope(isaacs_filter *f, int age) {
    const isaacs_model *m = &f->model;
    f->kept.age = age;
    copy(f->kept.rows, f->centre, m->nz);
    copy(f->kept.rows + m->nz, f->radius, m->nz);
    copy(f->kept.rows + 2 * m->nz, f->boxes, m->nz);
    copy(f->kept.rows + 3 * m->nz, f->boxes + 2 * m->nz, m->nz);
    copy(f->kept.generators, f->generators, m->nz * m->columns);
    for (int k = 0; k < m->nu + m->nd; k++) f->kept.vacant[k] = f->vacant[k];
}

static void take_up_zonotope(isaacs_filter *f) {
    const isaacs_model *m = &f->model;
    copy(f->centre, f->kept.rows, m->nz);
    copy(f->radius, f->kept.rows + m->nz, m->nz);
    copy(f->boxes, f->kept.rows + 2 * m->nz, m->nz);
    copy(f->boxes + 2 * m->nz, f->kept.rows + 3 * m->nz, m->nz);
    copy(f->generators, f->kept.generators, m->nz * m->columns);
    for (int k = 0; k < m->nu + m->nd; k++) f->vacant[k] = f->kept.vacant[k];
}

static inline int in_cycle(isaacs_filter *f) {
    return f->age > held_plan(f)->steps && !f->model.terminal.parked;
}

static int catch_up(isaacs_filter *f) {
    isaacs_plan *plan = held_plan(f);
    int cycling = in_cycle(f), first = cycling ? plan->steps : 0, t = f->kept.age;
    int age = cycling || f->age < plan->steps ? f->age : plan->steps;
    if (t > first && t <= age) {
        take_up_zonotope(f);
    } else {
        t = first;
        if (cycling) start_from_terminal(f, plan->anchor);
        else start_from_box(f, plan->lower, plan->upper);
    }
    for (; t < age; t++)
        if (!(cycling ? advance_terminal(f, plan->anchor, 0) : advance_plan(f, plan, t, 0)))
            return 0;
    keep_zonotope(f, age);
    return 1;
}

#endif
