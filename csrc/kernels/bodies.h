/* The twin of isaacs_runtime/kernels/bodies.py, which has the reasons. */
#ifndef ISAACS_BODIES_H
#define ISAACS_BODIES_H

#include "collision.h"
#include "nearest.h"

static inline int has_bodies_to_test(const isaacs_filter *f) {
    const isaacs_bodies *bodies = &f->model.bodies;
    return bodies->pair_count || bodies->meets == ISAACS_MEETS_ALL || f->meeting.solid_count;
}

static inline double body_allowance(const isaacs_filter *f) {
    return f->region == ISAACS_REGION_STATE ? 0 : f->thorough ? ALLOWANCE / 2 : ALLOWANCE;
}

static double clear_in_meeting(isaacs_filter *f, double margin, int hazard, int index) {
    double allowance = body_allowance(f);
    double gap = meeting_gap(f, margin + allowance, f->wanted + 1.01 * allowance);
    return worse(f, margin, gap - allowance, hazard, index);
}

static double clear_of_plane(isaacs_filter *f, const double *n, double margin, int hazard,
                             int index) {
    double gap = -INFINITY, allowance = body_allowance(f);
    if (!(advances(f, n, receding(f)) || (f->meeting.flat && n[2] != 0)))
        gap = gap_along(f, n, f->region != ISAACS_REGION_STATE, margin + allowance);
    return worse(f, margin, gap - allowance, hazard, index);
}

static double body_field_gap(isaacs_filter *f, int body, double enough) {
    const int32_t *part = part_of(f, body);
    int first = part[ISAACS_PART_FIRST];
    int second = first + 1 < part[ISAACS_PART_LAST] ? first + 1 : first;
    double n[3], sides[4];
    add_times(n, spot_of(f, second), -1, spot_of(f, first));
    n[2] = 0;
    if (!to_unit(n, n)) {
        n[0] = 1;
        n[1] = 0;
    }
    f->meeting.radius = 0;
    for (int k = 0; k < 4; k++) {
        double x = n[0];
        sides[k] = gap_along(f, n, f->region != ISAACS_REGION_STATE, INFINITY);
        n[0] = -n[1];
        n[1] = x;
    }
    return rectangle_gap(f, n[0], n[1], sides, f->model.bodies.radii[body], enough);
}

static double bodies_clear_of_fixtures(isaacs_filter *f, double margin) {
    const isaacs_model *m = &f->model;
    double allowance = body_allowance(f);
    for (int body = 0; body < (m->wall_count || m->field.rows ? m->bodies.count : 0); body++) {
        if (part_of(f, body)[ISAACS_PART_MEETS] != ISAACS_MEETS_ALL) continue;
        face_nothing(f);
        for (int w = 0; w < m->wall_count; w++) {
            double n[3] = {m->walls[3 * w], m->walls[3 * w + 1], 0};
            begin_meeting(f, body, 1);
            f->meeting.radius += m->walls[3 * w + 2];
            margin = clear_of_plane(f, n, margin, ISAACS_HAZARD_WALL, w);
        }
        if (!m->field.rows) continue;
        begin_meeting(f, body, 1);
        double gap = body_field_gap(f, body, margin + allowance);
        margin = worse(f, margin, gap - allowance, ISAACS_HAZARD_FIELD, 0);
    }
    return margin;
}

static double bodies_clear_of_obstacle(isaacs_filter *f, int o, double margin) {
    const isaacs_bodies *bodies = &f->model.bodies;
    const double *row = f->obstacles + o * ISAACS_SHAPE_SIZE, *boxes = f->meeting.boxes;
    double box[6], n[3] = {0};
    int flat = row[ISAACS_SHAPE_COUNT] != 0, meets = flat ? ISAACS_MEETS_ALL : ISAACS_MEETS_SOLIDS;
    if (bodies->meets < meets) return margin;
    box_obstacle(f, o, box);
    if (between_boxes(box, boxes + 6 * bodies->count) > most(margin, 0) + body_allowance(f))
        return margin;
    face_obstacle(f, row);
    int plane =
        !flat && row[ISAACS_SOLID_KIND] == ISAACS_KIND_PLANE && to_unit(n, row + ISAACS_SOLID_AXES);
    for (int body = 0; body < bodies->count; body++) {
        int far = between_boxes(box, boxes + 6 * body) > most(margin, 0) + body_allowance(f);
        if (far || part_of(f, body)[ISAACS_PART_MEETS] < meets) continue;
        begin_meeting(f, body, flat);
        margin = plane ? clear_of_plane(f, n, margin, ISAACS_HAZARD_OBSTACLE, o)
                       : clear_in_meeting(f, margin, ISAACS_HAZARD_OBSTACLE, o);
    }
    return margin;
}

static double bodies_clear_of_each_other(isaacs_filter *f, double margin) {
    const isaacs_bodies *bodies = &f->model.bodies;
    isaacs_meeting *g = &f->meeting;
    face_nothing(f);
    for (int k = 0; k < bodies->pair_count; k++) {
        int body = bodies->pairs[2 * k], other = bodies->pairs[2 * k + 1];
        double gap = between_boxes(g->boxes + 6 * body, g->boxes + 6 * other);
        if (gap > most(margin, 0) + body_allowance(f)) continue;
        g->other = other;
        begin_meeting(f, body, part_of(f, other)[ISAACS_PART_FLAT]);
        margin = clear_in_meeting(f, margin, ISAACS_HAZARD_PAIR, k);
    }
    return margin;
}

static double body_margin(isaacs_filter *f, const double *lower, const double *upper, double time,
                          double margin) {
    isaacs_meeting *g = &f->meeting;
    if (!has_bodies_to_test(f)) return margin;
    int at_state = f->region == ISAACS_REGION_STATE;
    if (!(at_state ? place_at_state(f) : place_over_region(f, lower, upper)))
        return worse(f, margin, -INFINITY, ISAACS_HAZARD_NONE, 0);
    g->time = time;
    g->youngest = time - (g->ends - 1) * f->model.period - f->clock.doubt;
    box_bodies(f);
    margin = bodies_clear_of_fixtures(f, margin);
    for (int o = 0; o < f->obstacle_count; o++) margin = bodies_clear_of_obstacle(f, o, margin);
    return bodies_clear_of_each_other(f, margin);
}

#endif
