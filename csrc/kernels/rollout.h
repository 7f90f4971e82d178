/* The twin of isaacs_runtime/kernels/rollout.py, which has the reasons. */
#ifndef ISAACS_ROLLOUT_H
#define ISAACS_ROLLOUT_H

#include "halting.h"
#include "plans.h"
#include "ways.h"

static void keep_headroom(const isaacs_model *m, int way, const double *x, double *u,
                          double share) {
    for (int j = 0; j < m->nu; j++) {
        if (is_braked(m, way) && m->brakes[j]) continue;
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

enum { SETTLING = 2 };

static int settled_after(const isaacs_filter *f) {
    const isaacs_model *m = &f->model;
    int cycles = f->endless && m->terminal.present && !m->terminal.parked && !m->halts;
    return cycles ? m->terminal.cycle + SETTLING : m->steps + m->delay;
}

static int roll_out(isaacs_filter *f, isaacs_plan *plan, int enough) {
    const isaacs_model *m = &f->model;
    int nx = m->nx, width = padded(nx + m->nu, ISAACS_QUAD), arrived = 0, settled = 0;
    for (int t = 0; t < m->steps + m->delay; t++) {
        double *x = plan->states + t * nx, *u = plan->controls + t * m->nu;
        double *jacobian = f->jacobian, time = f->clock.age + t * m->period;
        int verdict = ISAACS_VERDICT_UNCHECKED;
        f->allowed--;
        if (t > m->delay && keeps_going(m, plan, x, t)) {
            copy(u, u - m->nu, m->nu);
        } else if (t > m->delay) {
            if (!act(f, plan->way, x, time, u)) verdict = ISAACS_VERDICT_BAD_ACTOR;
            keep_headroom(m, plan->way, x, u, m->ramp[t - m->delay]);
        }
        run_dynamics(f, x, u, f->calm, x + nx, jacobian, width);
        for (int j = 0; is_braked(m, plan->way) && j < m->nu; j++)
            for (int i = 0; m->brakes[j] && i < nx; i++) jacobian[i * width + nx + j] = 0;
        for (int i = 0; i < nx * width; i++) f->jacobians[t * nx * width + i] = (float)jacobian[i];
        if (!bounded(x + nx, nx)) verdict = ISAACS_VERDICT_UNBOUNDED;
        if (!verdict && t < m->steps && state_margin(f, x + nx, time + m->period, 0) < 0)
            verdict = ISAACS_VERDICT_ROLLOUT_FAILS;
        if (verdict) {
            plan->rolled = t > m->delay ? t - m->delay : 0;
            refuse(f, plan, verdict, t + 1);
            return arrived && plan->rolled > 0;
        }
        settled = near_terminal(m, x + nx) ? settled + 1 : 0;
        arrived = arrived || settled || state_in_target(f, x + nx);
        if (settled > enough + m->delay && t + 1 < m->steps + m->delay) {
            plan->rolled = t + 1 - m->delay;
            plan->outcome.verdict = ISAACS_VERDICT_UNCHECKED;
            return 1;
        }
    }
    plan->rolled = m->steps;
    return arrived || !f->endless || refuse(f, plan, ISAACS_VERDICT_NOT_FOREVER, 0);
}

#endif
