/* The twin of isaacs_runtime/kernels/measurement.py, which has the reasons. */
#ifndef ISAACS_MEASUREMENT_H
#define ISAACS_MEASUREMENT_H

#include "plans.h"
#include "scan_store.h"

#define MAX_ANGLE 1e6

static double error_of(const isaacs_filter *f, int i) {
    return i < f->model.nx ? f->error[i] + ROUNDING * (1 + fabs(f->state[i])) : 0;
}

static void expected_range(isaacs_filter *f, int i, double *middle, double *room) {
    const isaacs_plan *plan = held_plan(f);
    int place = (f->age < plan->steps ? f->age : plan->steps) * f->model.nz + i;
    double low = plan->lower[place], high = plan->upper[place];
    *room = error_of(f, i);
    if (f->age > plan->steps && promised_forever(f)) {
        *room += f->model.terminal.hull[i];
        if (f->model.terminal.places[i] != ISAACS_PLACE_STILL) low = high = plan->anchor[i];
    }
    *middle = (low + high) / 2;
    *room += (high - low) / 2 + ROUNDING * (fabs(low) + fabs(high));
}

static double unwind(isaacs_filter *f, int i) {
    double low = f->model.state_limits[2 * i], high = f->model.state_limits[2 * i + 1],
           error = error_of(f, i), middle, room;
    if (low < -PI && high > PI) return wind(f->state[i], 0);
    low = most(low, -PI);
    high = least(high, PI);
    double value = wind(f->state[i], (low + high) / 2);
    double other = value + (value < (low + high) / 2 ? 2 * PI : -2 * PI);
    if (!(other >= low - error && other <= high + error)) return value;
    expected_range(f, i, &middle, &room);
    int fits = fabs(value - middle) <= room, other_fits = fabs(other - middle) <= room;
    return !f->promised || fits == other_fits ? NAN : fits ? value : other;
}

static void align_quaternion(isaacs_filter *f, int first) {
    double along = 1e-9 * f->measured[first], middle, room;
    for (int i = first; i < first + 4; i++) {
        expected_range(f, i, &middle, &room);
        along += f->measured[i] * (f->promised ? middle : f->model.equilibrium[i]);
    }
    for (int i = first; along < 0 && i < first + 4; i++) f->measured[i] = -f->measured[i];
}

static int measure(isaacs_filter *f) {
    const isaacs_model *m = &f->model;
    int verdict = ISAACS_VERDICT_UNCHECKED;
    f->hazard = ISAACS_HAZARD_NONE;
    f->hazard_index = 0;
    for (int i = 0; i < m->nx; i++) f->measured[i] = m->axes[i] ? unwind(f, i) : f->state[i];
    for (int k = 0; k < m->quaternion_count; k++) align_quaternion(f, m->quaternions[k]);
    int usable = bounded(f->measured, m->nx) && bounded(f->error, m->nx);
    for (int i = 0; i < m->nx; i++) {
        double value = f->measured[i];
        usable &= f->error[i] >= 0 && (!m->axes[i] || fabs(f->state[i]) < MAX_ANGLE);
        f->measured[i] = clip(value, m->state_limits[2 * i], m->state_limits[2 * i + 1]);
        if (fabs(value - f->measured[i]) > f->error[i] + m->leeway[i]) {
            verdict = ISAACS_VERDICT_BEYOND_LIMITS;
            f->hazard_index = i;
        }
    }
    copy(f->measured + m->nx, f->pending, m->nz - m->nx);
    place_robot(f, f->measured, f->error);
    return usable ? verdict : ISAACS_VERDICT_BAD_STATE;
}

static double offset_from(const isaacs_filter *f, int i, double reference) {
    int angle = i < f->model.nx && f->model.axes[i];
    return (angle ? wind(f->measured[i], reference) : f->measured[i]) - reference;
}

#endif
