/* The twin of isaacs_runtime/kernels/clock.py, which has the reasons. */
#ifndef ISAACS_CLOCK_H
#define ISAACS_CLOCK_H

#include "lanes.h"

#define TRUSTED_JUMP 5.0
#define STAMP_ROUNDING 1e-15

static inline int is_finite(double x) { return fabs(x) <= DBL_MAX; }

static void restart_age(isaacs_filter *f) {
    f->clock.age = f->clock.doubt = 0;
    f->clock.base = NAN;
    f->clock.calls = 0;
}

static void reset_clock(isaacs_filter *f) {
    f->clock.doubted = f->clock.stuck = 0;
    f->clock.previous = f->clock.expected = NAN;
    restart_age(f);
}

static int judge_stamp(isaacs_filter *f) {
    static const double units[] = {1e-3, 1e3, 1e6, 1e9};
    isaacs_clock *clock = &f->clock;
    double stamp = f->timestamp, period = f->model.period, jitter = f->model.jitter;
    if (!is_finite(stamp)) return isnan(stamp) ? ISAACS_NOTICE_NONE : ISAACS_NOTICE_OLD_STATE;
    double elapsed = stamp - clock->previous;
    int was_stuck = clock->stuck;
    clock->previous = stamp;
    clock->stuck = elapsed == 0;
    if (elapsed <= jitter) clock->lost += period - elapsed;
    int expected = fabs(stamp - clock->expected) <= jitter;
    if (expected && clock->lost > 0)
        clock->lost = most(clock->base + clock->calls * period - stamp, 0);
    if (expected || !(fabs(elapsed - period) > jitter)) {
        clock->expected = stamp;
        return ISAACS_NOTICE_NONE;
    }
    if (clock->stuck || was_stuck) return ISAACS_NOTICE_COARSE_CLOCK;
    for (int k = 0; k < 4; k++)
        if (fabs(elapsed / units[k] - period) <= jitter) return ISAACS_NOTICE_WRONG_UNIT;
    return elapsed > period ? ISAACS_NOTICE_MISSED_PERIOD : ISAACS_NOTICE_OLD_STATE;
}

static void age_obstacles(isaacs_filter *f, int on_time) {
    isaacs_clock *clock = &f->clock;
    int stamped = is_finite(f->timestamp);
    double stamp = stamped ? f->timestamp : clock->previous + f->model.period;
    double age = clock->age, doubt = clock->doubt, counted = clock->calls * f->model.period;
    double jump = stamp - clock->base - counted;
    if (!isnan(jump)) {
        if (fabs(jump) <= STAMP_ROUNDING * (fabs(stamp) + fabs(clock->base))) jump = 0;
        double ahead = jump + clock->lost;
        double youngest = clock->base_age - clock->base_doubt + counted;
        youngest += -TRUSTED_JUMP <= jump && jump <= f->model.jitter ? jump : least(ahead, 0);
        age = clock->base_age + counted + (ahead >= -TRUSTED_JUMP ? ahead : 0);
        doubt = age - most(youngest, 0);
    }
    if (fabs(age - clock->age) + fabs(doubt - clock->doubt) > 1e-12)
        f->scene_changed |= f->scene_moves;
    clock->age = age;
    clock->doubt = doubt;
    if (isnan(jump) || (on_time && stamped && (jump != 0 || clock->lost != 0))) {
        clock->base = stamp;
        clock->base_age = age;
        clock->base_doubt = doubt;
        clock->calls = 0;
        clock->lost = 0;
    }
}

static int keep_time(isaacs_filter *f) {
    int notice = judge_stamp(f);
    age_obstacles(f, !notice);
    if (notice) f->clock.doubted = f->model.delay;
    else if (f->clock.doubted && --f->clock.doubted) notice = ISAACS_NOTICE_IN_FLIGHT;
    return notice;
}

static void tick(isaacs_filter *f) {
    isaacs_clock *clock = &f->clock;
    clock->age += f->model.period;
    clock->expected += f->model.period;
    if (!is_finite(f->timestamp)) clock->previous += f->model.period;
    if (++clock->calls == 1 << 30) {
        clock->base = NAN;
        clock->calls = 0;
    }
}

#endif
