/* The twin of isaacs_runtime/kernels/ways.py, which has the reasons. */
#ifndef ISAACS_WAYS_H
#define ISAACS_WAYS_H

#include "measurement.h"
#include "network.h"
#include "terminal.h"

#define GENTLE 0.35

static inline int is_braked(const isaacs_model *m, int way) {
    return m->ways[way * ISAACS_WAY_FIELDS + ISAACS_WAY_BRAKED];
}

static inline int is_variant(const isaacs_model *m, int way) {
    return m->offsets[2 * way] != 0 || m->offsets[2 * way + 1] != 0;
}

static inline int can_serve(isaacs_filter *f, int way) {
    if (f->model.ways[way * ISAACS_WAY_FIELDS + ISAACS_WAY_LAW] == ISAACS_LAW_RETURN)
        return promised_forever(f) && near_terminal(&f->model, f->measured);
    return is_braked(&f->model, way) || !(f->endless && f->model.terminal.parked);
}

static void clip_control(const isaacs_model *m, double *to, const double *from) {
    for (int j = 0; j < m->nu; j++)
        to[j] = clip(from[j], m->control_limits[2 * j], m->control_limits[2 * j + 1]);
}

static void follow_law(isaacs_filter *f, int law, const double *x, double time, double *u) {
    const isaacs_model *m = &f->model;
    if (law == ISAACS_LAW_ACTOR) {
        observe(f, x, time, f->values);
        const float *outputs = infer(f);
        for (int j = 0; j < m->nu; j++) u[j] = outputs[j];
    } else if (law == ISAACS_LAW_DECLARED) {
        evaluate_at(f, &m->fallback, x);
        for (int j = 0; j < m->nu; j++) u[j] = f->values[m->fallback.results[j]];
    } else if (law == ISAACS_LAW_SETTLE || law == ISAACS_LAW_RETURN) {
        int returning = law == ISAACS_LAW_RETURN && promised_forever(f);
        const double *gains = returning ? m->returning : m->settling,
                     *anchor = held_plan(f)->anchor;
        copy(u, m->equilibrium + m->nx, m->nu);
        for (int i = 0; i < m->nx; i++) {
            double aim = m->equilibrium[i];
            if (returning && m->terminal.places[i] == ISAACS_PLACE_FLOATING)
                aim = anchor[i] - offset_from(f, i, anchor[i]);
            double offset = (m->axes[i] ? wind(x[i], aim) : x[i]) - aim;
            for (int j = 0; j < m->nu; j++) u[j] += gains[j * m->nx + i] * offset;
        }
    } else {
        copy(u, m->rest, m->nu);
    }
}

static int act(isaacs_filter *f, int way, const double *x, double time, double *u) {
    const isaacs_model *m = &f->model;
    int finite = 1;
    double shown[ISAACS_MAX_ROWS];
    if (is_variant(m, way)) {
        double ahead = m->offsets[2 * way], left = m->offsets[2 * way + 1];
        double heading = m->pose_heading >= 0 ? x[m->pose_heading] : 0;
        copy(shown, x, m->nx);
        shown[m->pose_x] += ahead * cos(heading) - left * sin(heading);
        shown[m->pose_y] += ahead * sin(heading) + left * cos(heading);
        x = shown;
    }
    follow_law(f, m->ways[way * ISAACS_WAY_FIELDS + ISAACS_WAY_LAW], x, time, u);
    for (int j = 0; j < m->nu; j++) finite &= is_finite(u[j]);
    for (int j = 0; j < m->nu; j++) {
        if (!finite || (is_braked(m, way) && m->brakes[j])) u[j] = m->rest[j];
        else if (is_braked(m, way)) u[j] = m->rest[j] + GENTLE * (u[j] - m->rest[j]);
    }
    clip_control(m, u, u);
    return finite;
}

static int fall_back(isaacs_filter *f, int way, double *control) {
    const isaacs_model *m = &f->model;
    double x[ISAACS_MAX_ROWS];
    copy(x, f->measured, m->nx);
    for (int t = 0; t < m->delay; t++) advance(f, x, f->pending + t * m->nu, f->calm, x);
    return act(f, way, x, f->clock.age + m->delay * m->period, control);
}

#endif
