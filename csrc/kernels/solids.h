/* The twin of isaacs_runtime/kernels/solids.py, which has the reasons. */
#ifndef ISAACS_SOLIDS_H
#define ISAACS_SOLIDS_H

#include "clock.h"

#define MAX_COORDINATE 1e7

static inline double dot(const double *a, const double *b) {
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

static inline void cross(double *out, const double *a, const double *b) {
    out[0] = a[1] * b[2] - a[2] * b[1];
    out[1] = a[2] * b[0] - a[0] * b[2];
    out[2] = a[0] * b[1] - a[1] * b[0];
}

static inline void add_times(double *out, const double *a, double weight, const double *b) {
    for (int k = 0; k < 3; k++) out[k] = a[k] + weight * b[k];
}

static inline int to_unit(double *out, const double *a) {
    double length = sqrt(dot(a, a));
    if (!(length > 1e-100 && length < 1e100)) return 0;
    for (int k = 0; k < 3; k++) out[k] = a[k] / length;
    return 1;
}

static int index_solid(isaacs_filter *f, int o) {
    double *row = f->obstacles + o * ISAACS_SHAPE_SIZE, *box = f->bounds + 4 * o;
    double kind = row[ISAACS_SOLID_KIND];
    int valid = f->model.bodies.spatial && row[ISAACS_SOLID_RADIUS] >= 0 &&
                row[ISAACS_SOLID_DEVIATION] >= 0;
    for (int i = ISAACS_SOLID_KIND; i < ISAACS_SOLID_END; i++)
        valid &= fabs(row[i]) <= MAX_COORDINATE;
    int has_normal = dot(row + ISAACS_SOLID_AXES, row + ISAACS_SOLID_AXES) > 1e-100;
    if (!(valid && (kind == ISAACS_KIND_BOUNDED || (kind == ISAACS_KIND_PLANE && has_normal))))
        return 0;
    fill(row, 0, ISAACS_SOLID_KIND);
    box[0] = box[1] = INFINITY;
    box[2] = box[3] = -INFINITY;
    for (int i = ISAACS_SOLID_DEVIATION; i < ISAACS_SOLID_CENTRE; i++)
        f->scene_moves |= row[i] != 0;
    f->meeting.solid_count++;
    return 1;
}

static void face_nothing(isaacs_filter *f) {
    isaacs_meeting *g = &f->meeting;
    g->other = -1;
    g->vertex_count = 1;
    g->rounding = g->deviation = g->speed = 0;
    fill(g->velocity, 0, 3);
    fill(g->axes, 0, 9);
    fill(g->vertices, 0, 3);
}

static void move_as_plane(isaacs_filter *f, const double *normal) {
    isaacs_meeting *g = &f->meeting;
    double n[3];
    if (!to_unit(n, normal)) return;
    double closing = dot(n, g->velocity) + g->deviation;
    if (fabs(closing) <= 1e-15 * (sqrt(dot(g->velocity, g->velocity)) + g->deviation)) closing = 0;
    for (int k = 0; k < 3; k++) g->velocity[k] = closing * n[k];
    g->deviation = 0;
}

static void face_obstacle(isaacs_filter *f, const double *row) {
    isaacs_meeting *g = &f->meeting;
    face_nothing(f);
    if (row[ISAACS_SHAPE_COUNT] == 0) {
        g->rounding = row[ISAACS_SOLID_RADIUS];
        g->deviation = row[ISAACS_SOLID_DEVIATION];
        copy(g->velocity, row + ISAACS_SOLID_VELOCITY, 3);
        copy(g->vertices, row + ISAACS_SOLID_CENTRE, 3);
        if (row[ISAACS_SOLID_KIND] == ISAACS_KIND_BOUNDED)
            copy(g->axes, row + ISAACS_SOLID_AXES, 9);
        else move_as_plane(f, row + ISAACS_SOLID_AXES);
    } else {
        g->rounding = row[ISAACS_SHAPE_RADIUS];
        g->deviation = row[ISAACS_SHAPE_DEVIATION];
        copy(g->velocity, row + ISAACS_SHAPE_VX, 2);
        g->vertex_count = (int)row[ISAACS_SHAPE_COUNT];
        for (int k = 0; k < g->vertex_count; k++) {
            copy(g->vertices + 3 * k, row + ISAACS_SHAPE_VERTICES + 2 * k, 2);
            g->vertices[3 * k + 2] = 0;
        }
    }
    g->rounding += g->deviation * g->youngest;
    g->speed = sqrt(dot(g->velocity, g->velocity)) + g->deviation;
}

static inline void furthest_point(const isaacs_filter *f, const double *n, double *point) {
    const isaacs_meeting *g = &f->meeting;
    int best = 0;
    for (int k = 1; k < g->vertex_count; k++)
        if (dot(n, g->vertices + 3 * k) > dot(n, g->vertices + 3 * best)) best = k;
    copy(point, g->vertices + 3 * best, 3);
    for (const double *axis = g->axes; axis < g->axes + 9; axis += 3)
        add_times(point, point, dot(n, axis) > 0 ? 1 : -1, axis);
}

static void box_obstacle(const isaacs_filter *f, int o, double *box) {
    const isaacs_meeting *g = &f->meeting;
    const double *row = f->obstacles + o * ISAACS_SHAPE_SIZE, *axes = row + ISAACS_SOLID_AXES;
    int solid = row[ISAACS_SHAPE_COUNT] == 0;
    double deviation = solid ? row[ISAACS_SOLID_DEVIATION] : row[ISAACS_SHAPE_DEVIATION];
    for (int k = 0; k < 3; k++) {
        double low = -INFINITY, high = INFINITY, speed = 0;
        if (solid && row[ISAACS_SOLID_KIND] == ISAACS_KIND_BOUNDED) {
            double half = fabs(axes[k]) + fabs(axes[3 + k]) + fabs(axes[6 + k]);
            half += row[ISAACS_SOLID_RADIUS];
            low = row[ISAACS_SOLID_CENTRE + k] - half;
            high = row[ISAACS_SOLID_CENTRE + k] + half;
            speed = row[ISAACS_SOLID_VELOCITY + k];
        } else if (!solid && k < 2) {
            low = f->bounds[4 * o + k];
            high = f->bounds[4 * o + 2 + k];
            speed = row[ISAACS_SHAPE_VX + k];
        }
        double down = speed - deviation, up = speed + deviation;
        box[k] = low + least(down * g->youngest, down * g->time);
        box[3 + k] = high + most(up * g->youngest, up * g->time);
        if (f->region == ISAACS_REGION_BOX && down < 0) box[k] = -INFINITY;
        if (f->region == ISAACS_REGION_BOX && up > 0) box[3 + k] = INFINITY;
    }
}

static inline double between_boxes(const double *a, const double *b) {
    double gap = -INFINITY;
    for (int k = 0; k < 3; k++) gap = most(gap, most(a[k] - b[3 + k], b[k] - a[3 + k]));
    return gap;
}

#endif
