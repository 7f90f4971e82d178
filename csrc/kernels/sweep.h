/* The twin of isaacs_runtime/kernels/sweep.py, which has the reasons. */
#ifndef ISAACS_SWEEP_H
#define ISAACS_SWEEP_H

#include "lanes.h"

static inline double *pose_at(const isaacs_filter *f, int end) {
    return f->sweep.poses + end * ISAACS_POSE_FIELDS;
}

static inline double *corners_at(const isaacs_filter *f, int end) {
    return f->sweep.corners + end * 2 * ISAACS_MAX_VERTICES;
}

static inline int corner_count(const isaacs_filter *f) {
    return (int)f->model.footprint[ISAACS_SHAPE_COUNT];
}

static void place_end(isaacs_filter *f, int end, const double *centre, const double *radius) {
    const isaacs_model *m = &f->model;
    double *pose = pose_at(f, end), *corners = corners_at(f, end);
    int spread = f->region != ISAACS_REGION_STATE, heading = m->pose_heading;
    double angle = heading < 0 ? 0 : centre[heading], cosine = cos(angle), sine = sin(angle);
    pose[ISAACS_POSE_X] = centre[m->pose_x];
    pose[ISAACS_POSE_Y] = centre[m->pose_y];
    pose[ISAACS_POSE_COSINE] = cosine;
    pose[ISAACS_POSE_SINE] = sine;
    pose[ISAACS_POSE_RX] = spread ? radius[m->pose_x] : 0;
    pose[ISAACS_POSE_RY] = spread ? radius[m->pose_y] : 0;
    pose[ISAACS_POSE_TURN] = spread && heading >= 0 ? radius[heading] : 0;
    for (int k = 0; k < corner_count(f); k++) {
        const double *vertex = m->footprint + ISAACS_SHAPE_VERTICES + 2 * k;
        corners[2 * k] = cosine * vertex[0] - sine * vertex[1];
        corners[2 * k + 1] = sine * vertex[0] + cosine * vertex[1];
    }
}

static void place_sweep(isaacs_filter *f, const double *centre, const double *radius) {
    int heading = f->model.pose_heading;
    f->sweep.ends = 1;
    f->sweep.swing = 0;
    place_end(f, 0, centre, radius);
    if (f->region != ISAACS_REGION_PERIOD) return;
    f->sweep.ends = 2;
    place_end(f, 1, f->last_centre, f->last_radius);
    if (heading >= 0)
        f->sweep.swing =
            most(-f->sag[2 * heading], f->sag[2 * heading + 1]) + f->turned * f->turned / 8;
}

static inline double sag_along(const isaacs_filter *f, double nx, double ny) {
    if (f->sweep.ends == 1) return 0;
    const double *x = f->sag + 2 * f->model.pose_x, *y = f->sag + 2 * f->model.pose_y;
    return least(nx * x[0], nx * x[1]) + least(ny * y[0], ny * y[1]);
}

static double end_support(isaacs_filter *f, int end, double nx, double ny, double enough) {
    const isaacs_model *m = &f->model;
    const double *pose = pose_at(f, end), *corners = corners_at(f, end);
    const int32_t rows[3] = {m->pose_x, m->pose_y, m->pose_heading};
    int correlated = f->region == ISAACS_REGION_ZONOTOPE || f->region == ISAACS_REGION_PERIOD;
    double lowest = INFINITY, r = pose[ISAACS_POSE_TURN];
    for (int k = 0; k < corner_count(f); k++) {
        double cx = corners[2 * k], cy = corners[2 * k + 1];
        double a = nx * cx + ny * cy, b = ny * cx - nx * cy;
        double value = nx * pose[ISAACS_POSE_X] + ny * pose[ISAACS_POSE_Y] + a -
                       most(a, 0) * r * r / 2 - fabs(b) * r * r * r / 6;
        value -= m->arms[k] * f->sweep.swing;
        double radius =
            fabs(nx) * pose[ISAACS_POSE_RX] + fabs(ny) * pose[ISAACS_POSE_RY] + fabs(b) * r;
        if (correlated && value - radius < least(enough, lowest)) {
            const double weights[3] = {nx, ny, b};
            radius = mix_generators(f->spare, end ? f->last_generators : f->generators, m->columns,
                                    rows, weights, r > 0 ? 3 : 2);
        }
        lowest = least(lowest, value - radius);
    }
    return lowest;
}

static double support(isaacs_filter *f, double nx, double ny, double enough) {
    double sag = sag_along(f, nx, ny), lowest = INFINITY;
    for (int end = 0; end < f->sweep.ends; end++)
        lowest = least(lowest, end_support(f, end, nx, ny, least(enough - sag, lowest)));
    return lowest + sag;
}

static void box_sweep(const isaacs_filter *f, double pad, double *box) {
    box[0] = box[1] = INFINITY;
    box[2] = box[3] = -INFINITY;
    for (int end = 0; end < f->sweep.ends; end++) {
        const double *place = pose_at(f, end) + ISAACS_POSE_X,
                     *radius = pose_at(f, end) + ISAACS_POSE_RX;
        for (int axis = 0; axis < 2; axis++) {
            box[axis] = least(box[axis], place[axis] - radius[axis] - pad);
            box[2 + axis] = most(box[2 + axis], place[axis] + radius[axis] + pad);
        }
    }
    box[0] += sag_along(f, 1, 0);
    box[1] += sag_along(f, 0, 1);
    box[2] -= sag_along(f, -1, 0);
    box[3] -= sag_along(f, 0, -1);
}

#endif
