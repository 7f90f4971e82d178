/* The twin of isaacs_runtime/kernels/onward.py, which has the reasons. */
#ifndef ISAACS_ONWARD_H
#define ISAACS_ONWARD_H

#include "terminal.h"
#include "ways.h"

#define DISTANCE 2.5
enum { MOST_CONTROLS = 3 };

static double drive_off(isaacs_filter *f, const double *start, const double *u, double time,
                        double margin) {
    const isaacs_model *m = &f->model;
    double x[ISAACS_MAX_ROWS], left = DISTANCE * (m->reach + m->footprint[ISAACS_SHAPE_RADIUS]);
    copy(x, start, m->nx);
    for (int t = 0; t < 2 * m->steps; t++) {
        double px = x[m->pose_x], py = x[m->pose_y];
        advance(f, x, u, f->calm, x);
        left -= sqrt(power(x[m->pose_x] - px, 2) + power(x[m->pose_y] - py, 2));
        margin = state_margin(f, x, time, margin);
        if (left <= 0) return margin;
    }
    return -INFINITY;
}

static double room_onward(isaacs_filter *f, const double *x, double time) {
    const isaacs_model *m = &f->model;
    double u[ISAACS_MAX_ROWS], best = -INFINITY;
    double ample = 2 * most(f->error[m->pose_x], f->error[m->pose_y]) +
                   (m->reach + m->footprint[ISAACS_SHAPE_RADIUS]) / 5;
    double needed = clip(state_margin(f, x, time, 2 * ample) / 2, 0.4 * ample, ample);
    int choices = 1;
    for (int j = 0; j < m->nu; j++) choices *= 3;
    for (int choice = 0; choice < choices && best < needed; choice++) {
        int digits = choice, braking = 1;
        for (int j = 0; j < m->nu; j++, digits /= 3) {
            double low = m->control_limits[2 * j], high = m->control_limits[2 * j + 1];
            u[j] = low + (high - low) * ((digits + 1) % 3) / 2;
            braking &= !m->brakes[j] || u[j] == m->rest[j] || u[j] == 0;
        }
        if (!braking) best = most(best, drive_off(f, x, u, time, needed));
    }
    return best - needed;
}

static double best_room(isaacs_filter *f) {
    const isaacs_model *m = &f->model;
    double x[ISAACS_MAX_ROWS], u[ISAACS_MAX_ROWS], best = -INFINITY;
    for (int way = 0; way < m->way_count; way++) {
        copy(x, f->measured, m->nx);
        for (int t = 0; is_braked(m, way) && t < m->steps; t++) {
            double time = f->clock.age + t * m->period;
            if (t >= m->delay) act(f, way, x, time, u);
            advance(f, x, t >= m->delay ? u : f->pending + t * m->nu, f->calm, x);
            if (t >= m->delay && near_terminal(m, x)) {
                best = most(best, room_onward(f, x, time));
                break;
            }
        }
    }
    return best;
}

static int strands(isaacs_filter *f, const isaacs_plan *plan) {
    const isaacs_model *m = &f->model;
    if (!(f->choosy && m->terminal.parked && plan->ending == ISAACS_ENDING_TERMINAL)) return 0;
    if (m->pose_x < 0 || m->nu > MOST_CONTROLS || m->parking_room) return 0;
    double room =
        room_onward(f, plan->states + plan->steps * m->nx, f->clock.age + plan->steps * m->period);
    return room < 0 && room < best_room(f) - 1e-4;
}

#endif
