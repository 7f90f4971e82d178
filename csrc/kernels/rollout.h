/* The nominal trajectory: the controls in flight, the candidate, and then the actor. */
#ifndef ISAACS_ROLLOUT_H
#define ISAACS_ROLLOUT_H

#include "sets.h"
#include "ways.h"

static int refuse(isaacs_filter *f, isaacs_plan *plan, int verdict, int step) {
    plan->outcome = (isaacs_outcome){verdict, step, f->hazard, f->hazard_index};
    return 0;
}

/* Keep the nominal clear of the limits, so that the tracking controller has room to act. */
static void keep_headroom(const isaacs_model *m, const double *x, double *u, double share) {
    for (int j = 0; j < m->nu; j++) {
        int i = m->drives[j];
        if (i >= 0) {
            double room = share * m->headroom[i];
            u[j] = clip(u[j], (m->state_limits[2 * i] + room - x[i]) / m->period,
                        (m->state_limits[2 * i + 1] - room - x[i]) / m->period);
        }
        double room = share * m->headroom[m->nx + j];
        u[j] = clip(u[j], m->control_limits[2 * j] + room, m->control_limits[2 * j + 1] - room);
    }
}

/* Extend the plan from its first state and its first D + 1 controls, with the Jacobians along it.
 */
static int roll_out(isaacs_filter *f, isaacs_plan *plan) {
    const isaacs_model *m = &f->model;
    int nx = m->nx, width = padded(nx + m->nu, ISAACS_QUAD), arrived = 0;
    for (int t = 0; t < m->steps + m->delay; t++) {
        double *x = plan->states + t * nx, *u = plan->controls + t * m->nu,
               time = f->clock + t * m->period;
        int verdict = ISAACS_VERDICT_UNCHECKED;
        if (t > m->delay) {
            if (!act(f, x, time, u)) verdict = ISAACS_VERDICT_BAD_ACTOR;
            keep_headroom(m, x, u, m->ramp[t - m->delay]);
        }
        advance(f, x, u, f->calm, x + nx, f->jacobians + t * nx * width, width);
        if (!bounded(x + nx, nx)) verdict = ISAACS_VERDICT_UNBOUNDED;
        if (!verdict && t < m->steps && state_margin(f, x + nx, time + m->period, 0) < 0)
            verdict = ISAACS_VERDICT_ROLLOUT_FAILS;
        if (verdict) {
            /* A tube may end before this step, in the target or the terminal set. */
            plan->rolled = t > m->delay ? t - m->delay : 0;
            refuse(f, plan, verdict, t + 1);
            return arrived && plan->rolled > 0;
        }
        arrived = arrived || state_in_target(f, x + nx) ||
                  fits_terminal(m, x + nx, x + nx, nx, plan->anchor);
    }
    plan->rolled = m->steps;
    return 1;
}

#endif
