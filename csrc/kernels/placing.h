/* The twin of isaacs_runtime/kernels/placing.py, which has the reasons. */
#ifndef ISAACS_PLACING_H
#define ISAACS_PLACING_H

#include "enclose.h"
#include "separation.h"
#include "solids.h"

#define FAR 1e6

static inline const int32_t *part_of(const isaacs_filter *f, int body) {
    return f->model.bodies.parts + body * ISAACS_PART_FIELDS;
}

static inline double *spot_of(const isaacs_filter *f, int point) {
    return f->meeting.spots + point * ISAACS_SPOT_FIELDS;
}

static inline const double *slopes_of(const isaacs_filter *f, int point, int axis) {
    const isaacs_model *m = &f->model;
    return f->slopes + m->placing.results[3 * point + axis] * padded(m->nx, ISAACS_QUAD);
}

static int place_at_state(isaacs_filter *f) {
    const isaacs_program *p = &f->model.placing;
    f->meeting.ends = 1;
    for (int point = 0; point < p->outputs / 3; point++) {
        double *spot = spot_of(f, point);
        for (int k = 0; k < 3; k++) {
            spot[k] = spot[3 + k] = f->values[p->results[3 * point + k]];
            spot[ISAACS_SPOT_HALF + k] = 0;
        }
    }
    return bounded(f->meeting.spots, p->outputs / 3 * ISAACS_SPOT_FIELDS);
}

static int place_over_region(isaacs_filter *f, const double *lower, const double *upper) {
    const isaacs_model *m = &f->model;
    isaacs_meeting *g = &f->meeting;
    int region = f->region;
    f->region = ISAACS_REGION_BOX;
    int enclosed = enclose(f, &m->placing, lower, upper);
    f->region = region;
    g->ends = region == ISAACS_REGION_PERIOD ? 2 : 1;
    if (!enclosed) return 0;
    double now[ISAACS_MAX_ROWS], before[ISAACS_MAX_ROWS], reach[ISAACS_MAX_ROWS];
    for (int r = 0; r < m->bodies.read_count; r++) {
        int i = m->bodies.reads[r];
        double under = 0, over = 0, back = 0, radius = f->radius[i];
        if (region == ISAACS_REGION_BOX) {
            under = lower[i] - f->centre[i];
            over = upper[i] - f->centre[i];
            radius = 0;
        } else if (region == ISAACS_REGION_PERIOD) {
            under = f->sag[2 * i];
            over = f->sag[2 * i + 1];
            back = f->last_centre[i] - f->centre[i];
            radius = most(radius, f->last_radius[i]);
        }
        now[r] = (under + over) / 2;
        g->spread[r] = (over - under) / 2;
        before[r] = now[r] + back;
        reach[r] = g->spread[r] + radius;
    }
    for (int point = 0; point < m->placing.outputs / 3; point++) {
        double *spot = spot_of(f, point);
        for (int k = 0; k < 3; k++) {
            const double *form = form_of(f, m->placing.results[3 * point + k]);
            const double *slopes = slopes_of(f, point, k);
            double later = form[ISAACS_FORM_CENTRE], earlier = later,
                   half = form[ISAACS_FORM_ERROR];
            for (int r = 0; r < m->bodies.read_count; r++) {
                double slope = slopes[m->bodies.reads[r]];
                later += slope * now[r];
                earlier += slope * before[r];
                half += fabs(slope) * reach[r];
            }
            spot[k] = later;
            spot[3 + k] = earlier;
            spot[ISAACS_SPOT_HALF + k] = half;
        }
    }
    return bounded(g->spots, m->placing.outputs / 3 * ISAACS_SPOT_FIELDS);
}

static void box_bodies(isaacs_filter *f) {
    const isaacs_bodies *bodies = &f->model.bodies;
    double *whole = f->meeting.boxes + 6 * bodies->count;
    fill(whole, INFINITY, 3);
    fill(whole + 3, -INFINITY, 3);
    for (int body = 0; body < bodies->count; body++) {
        const int32_t *part = part_of(f, body);
        double *box = f->meeting.boxes + 6 * body;
        for (int k = 0; k < 3; k++) {
            double low = INFINITY, high = -INFINITY;
            for (int point = part[ISAACS_PART_FIRST]; point < part[ISAACS_PART_LAST]; point++) {
                const double *spot = spot_of(f, point);
                low = least(low, least(spot[k], spot[3 + k]) - spot[ISAACS_SPOT_HALF + k]);
                high = most(high, most(spot[k], spot[3 + k]) + spot[ISAACS_SPOT_HALF + k]);
            }
            double radius = k == 2 && part[ISAACS_PART_FLAT] ? INFINITY : bodies->radii[body];
            box[k] = low - radius;
            box[3 + k] = high + radius;
            whole[k] = least(whole[k], box[k]);
            whole[3 + k] = most(whole[3 + k], box[3 + k]);
        }
    }
}

static double stray(isaacs_filter *f, int point, int other, int end, const double *n,
                    double *weights) {
    const isaacs_model *m = &f->model;
    int reads = m->bodies.read_count;
    double total = 0;
    fill(weights, 0, reads);
    for (int side = 0; side < (other < 0 ? 1 : 2); side++) {
        int own = side ? other : point;
        for (int k = 0; k < 3; k++) {
            const double *slopes = slopes_of(f, own, k);
            double gain = side ? -n[k] : n[k];
            total += fabs(gain) * form_of(f, m->placing.results[3 * own + k])[ISAACS_FORM_ERROR];
            for (int r = 0; r < reads; r++) weights[r] += gain * slopes[m->bodies.reads[r]];
        }
    }
    for (int r = 0; r < reads; r++) total += fabs(weights[r]) * f->meeting.spread[r];
    if (f->region == ISAACS_REGION_BOX) return total;
    const double *rows = end ? f->last_generators : f->generators;
    return total + mix_generators(f->spare, rows, m->columns, m->bodies.reads, weights, reads);
}

static inline double age_at(const isaacs_filter *f, int end, double closing) {
    return f->meeting.time - end * f->model.period - (closing < 0 ? f->clock.doubt : 0);
}

static double gap_along(isaacs_filter *f, const double *n, int whole, double enough) {
    isaacs_meeting *g = &f->meeting;
    const int32_t *part = part_of(f, g->body);
    double top[3], weights[ISAACS_MAX_ROWS], lowest = INFINITY;
    double closing = dot(n, g->velocity) + g->deviation;
    int first = g->other < 0 ? -1 : part_of(f, g->other)[ISAACS_PART_FIRST];
    int last = g->other < 0 ? 0 : part_of(f, g->other)[ISAACS_PART_LAST];
    furthest_point(f, n, top);
    for (int end = 0; end < g->ends; end++) {
        double far = dot(n, top) + g->radius + closing * age_at(f, end, closing) -
                     g->deviation * g->youngest;
        for (int point = part[ISAACS_PART_FIRST]; point < part[ISAACS_PART_LAST]; point++) {
            for (int other = first; other < last; other++) {
                double gap = dot(n, spot_of(f, point) + 3 * end) - far, boxed = 0;
                if (other >= 0) gap -= dot(n, spot_of(f, other) + 3 * end);
                for (int k = 0; whole && k < 3; k++) {
                    double half = other >= 0 ? spot_of(f, other)[ISAACS_SPOT_HALF + k] : 0;
                    boxed += fabs(n[k]) * (spot_of(f, point)[ISAACS_SPOT_HALF + k] + half);
                }
                if (whole && gap - boxed < least(lowest, enough))
                    boxed = stray(f, point, other, end, n, weights);
                if (!(gap - boxed < lowest)) continue;
                lowest = gap - boxed;
                g->point = point;
                g->other_point = other;
                g->end = end;
            }
        }
    }
    return lowest < INFINITY ? lowest : -INFINITY;
}

static inline int advances(const isaacs_filter *f, const double *n, double spare) {
    const isaacs_meeting *g = &f->meeting;
    return f->region == ISAACS_REGION_BOX &&
           dot(n, g->velocity) + g->deviation + spare * g->speed > 0;
}

static void add_stray(isaacs_filter *f, const double *n, double *out) {
    const isaacs_model *m = &f->model;
    const isaacs_meeting *g = &f->meeting;
    const double *rows = g->end ? f->last_generators : f->generators;
    double weights[ISAACS_MAX_ROWS], offsets[ISAACS_MAX_ROWS];
    stray(f, g->point, g->other_point, g->end, n, weights);
    for (int r = 0; r < m->bodies.read_count; r++) {
        const double *row = rows + m->bodies.reads[r] * m->columns;
        double offset = copysign(g->spread[r], weights[r]);
        for (int c = 0; c < (f->region == ISAACS_REGION_BOX ? 0 : m->columns); c++)
            offset += copysign(1, f->spare[c]) * row[c];
        offsets[r] = offset;
    }
    for (int side = 0; side < (g->other_point < 0 ? 1 : 2); side++) {
        int own = side ? g->other_point : g->point;
        double sign = side ? -1 : 1;
        for (int k = 0; k < 3; k++) {
            const double *slopes = slopes_of(f, own, k);
            out[k] -=
                copysign(form_of(f, m->placing.results[3 * own + k])[ISAACS_FORM_ERROR], n[k]);
            for (int r = 0; r < m->bodies.read_count; r++)
                out[k] -= sign * slopes[m->bodies.reads[r]] * offsets[r];
        }
    }
}

static void lowest_difference(isaacs_filter *f, const double *n, int whole, double *out) {
    const isaacs_meeting *g = &f->meeting;
    double top[3];
    furthest_point(f, n, top);
    copy(out, spot_of(f, g->point) + 3 * g->end, 3);
    if (g->other_point >= 0) add_times(out, out, -1, spot_of(f, g->other_point) + 3 * g->end);
    if (whole) add_stray(f, n, out);
    double age = age_at(f, g->end, dot(n, g->velocity) + g->deviation);
    double grown = g->deviation * (age - g->youngest), spare = receding(f) + RECEDING;
    if (advances(f, n, spare)) {
        age += FAR / g->speed;
        grown += FAR * (g->deviation / g->speed + spare);
    }
    for (int k = 0; k < 3; k++) out[k] -= top[k] + age * g->velocity[k] + grown * n[k];
    if (g->flat) out[2] = 0;
}

#endif
