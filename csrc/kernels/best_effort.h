/* The twin of isaacs_runtime/kernels/best_effort.py, which has the reasons. */
#ifndef ISAACS_BEST_EFFORT_H
#define ISAACS_BEST_EFFORT_H

#include "ways.h"

#define FAILS -1e6
#define TIE 1e-9
enum { HOLD = -1 };

typedef struct {
    double score;
    int still;
} rehearsal;

static rehearsal rehearse(isaacs_filter *f, const double *first, int way) {
    const isaacs_model *m = &f->model;
    double x[ISAACS_MAX_ROWS], u[ISAACS_MAX_ROWS];
    rehearsal r = {
        m->pose_x >= 0 ? m->sight / 4 + f->error[m->pose_x] + f->error[m->pose_y] : INFINITY, 1};
    copy(x, f->measured, m->nx);
    double lowest = state_margin(f, x, f->clock.age, 0) - TIE;
    for (int t = 0; t < m->steps + m->delay; t++) {
        double time = f->clock.age + t * m->period;
        f->allowed--;
        copy(u, t < m->delay ? f->pending + t * m->nu : first, m->nu);
        if (t > m->delay && way != HOLD) act(f, way, x, time, u);
        advance(f, x, u, f->calm, x);
        for (int i = 0; i < m->nx; i++)
            r.still &= fabs(x[i] - f->measured[i]) <= m->stillness[i] + f->error[i];
        double margin = state_margin(f, x, time + m->period, most(r.score, 0));
        if (r.score > FAILS / 2)
            r.score = margin >= lowest ? least(r.score, margin) : FAILS + t + exp(margin - lowest);
        if ((r.score <= FAILS / 2 && !r.still) || state_in_target(f, x)) break;
    }
    return r;
}

static void do_least_harm(isaacs_filter *f, int trusted) {
    const isaacs_model *m = &f->model;
    double command[ISAACS_MAX_ROWS], control[ISAACS_MAX_ROWS];
    clip_control(m, command, f->command);
    f->scans.graded = 1;
    trusted &= !f->scans.in_use || state_margin(f, f->measured, f->clock.age, 0) > -1;
    int asked = bounded(f->command, m->nu) && (trusted || !m->stops);
    rehearsal best = rehearse(f, m->rest, HOLD);
    rehearsal own = asked ? rehearse(f, command, HOLD) : (rehearsal){-INFINITY, 0};
    int halting = best.still || own.still || (m->stops && (best.score > FAILS / 2 || !trusted));
    if (own.still && !best.still) best.score = -INFINITY;
    copy(f->decision.control, m->rest, m->nu);
    for (int way = 0, tried = 0; way < m->way_count && !(tried && f->allowed <= 0); way++) {
        if (halting && !is_braked(m, way)) continue;
        tried = 1;
        if (asked) own.score = most(own.score, rehearse(f, command, way).score);
        if (!fall_back(f, way, control)) continue;
        rehearsal other = rehearse(f, control, way);
        if (other.score > best.score + TIE && (other.still || !(best.still || own.still))) {
            best.score = other.score;
            copy(f->decision.control, control, m->nu);
        }
    }
    if (asked && own.score >= best.score - TIE) copy(f->decision.control, command, m->nu);
    f->scans.graded = 0;
}

#endif
