/* The twin of isaacs_runtime/kernels/sweep.py, which has the reasons. */
#ifndef ISAACS_SWEEP_H
#define ISAACS_SWEEP_H

#include "trigonometry.h"

static inline double *pose_at(const isaacs_filter *f, int end) {
    return f->sweep.poses + end * ISAACS_POSE_FIELDS;
}

static inline double *corners_at(const isaacs_filter *f, int end) {
    return f->sweep.corners + end * 2 * ISAACS_MAX_VERTICES;
}

static inline int corner_count(const isaacs_filter *f) {
    return (int)f->model.footprint[ISAACS_SHAPE_COUNT];
}

static inline double pose_rounding(const isaacs_filter *f) {
    const double *pose = pose_at(f, 0);
    return ROUNDING * (fabs(pose[ISAACS_POSE_X]) + fabs(pose[ISAACS_POSE_Y]) +
                       pose[ISAACS_POSE_RX] + pose[ISAACS_POSE_RY]);
}

static void place_end(isaacs_filter *f, int end, const double *centre, const double *radius) {
    const isaacs_model *m = &f->model;
    double *pose = pose_at(f, end), *corners = corners_at(f, end);
    int spread = f->region != ISAACS_REGION_STATE, heading = m->pose_heading;
    turn by = turn_by(heading < 0 ? 0 : centre[heading]);
    double cosine = by.cosine, sine = by.sine;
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
    f->sweep.ends = f->region == ISAACS_REGION_PERIOD ? 2 : 1;
    place_end(f, 0, centre, radius);
    if (f->sweep.ends == 1) return;
    place_end(f, 1, f->last_centre, f->last_radius);
    if (heading >= 0)
        f->sweep.swing = pose_at(f, 0)[ISAACS_POSE_TURN] + f->turned +
                         most(-f->sag[2 * heading], f->sag[2 * heading + 1]);
}

static inline double sag_along(const isaacs_filter *f, double nx, double ny) {
    if (f->sweep.ends == 1) return 0;
    const double *x = f->sag + 2 * f->model.pose_x, *y = f->sag + 2 * f->model.pose_y;
    return least(nx * x[0], nx * x[1]) + least(ny * y[0], ny * y[1]);
}

static inline double vertex_at_end(isaacs_filter *f, int end, int k, double nx, double ny,
                                   int exact) {
    const isaacs_model *m = &f->model;
    const double *pose = pose_at(f, end), *corner = corners_at(f, end) + 2 * k;
    double a = nx * corner[0] + ny * corner[1], b = ny * corner[0] - nx * corner[1],
           r = pose[ISAACS_POSE_TURN];
    double value = nx * pose[ISAACS_POSE_X] + ny * pose[ISAACS_POSE_Y] + a -
                   (most(a, 0) / 2 + fabs(b) * r * (1.0 / 6)) * r * r;
    if (!exact)
        return value - fabs(nx) * pose[ISAACS_POSE_RX] - fabs(ny) * pose[ISAACS_POSE_RY] -
               fabs(b) * r;
    const int32_t rows[3] = {m->pose_x, m->pose_y, m->pose_heading};
    const double weights[3] = {nx, ny, b};
    return value - mix_generators(f->spare, end ? f->last_generators : f->generators, m->columns,
                                  rows, weights, r > 0 ? 3 : 2);
}

static inline double vertex_dip(const isaacs_filter *f, int k, double nx, double ny) {
    if (f->model.pose_heading < 0) return 0;
    const double *corner = corners_at(f, 0) + 2 * k, *sag = f->sag + 2 * f->model.pose_heading;
    double a = nx * corner[0] + ny * corner[1], b = ny * corner[0] - nx * corner[1],
           w = f->sweep.swing;
    double shrunk = most(1 - w * w / 2, -1), mixed = least(w, 1), dip = 0;
    for (int side = 0; side < 2; side++)
        dip =
            most(dip, most(-b * sag[side], -b * sag[side] * shrunk) + fabs(a * sag[side]) * mixed);
    return dip + most(most(-a, -a * shrunk) + fabs(b) * mixed, 0) * f->turned * f->turned / 8;
}

static inline double lowest_between(const isaacs_filter *f, double p, double q, double dip) {
    if (f->sweep.abrupt) return least(p, q) - dip;
    double lacking = dip - fabs(p - q) / 4;
    return lacking <= 0 ? least(p, q) : least(p, q) - lacking * lacking / dip;
}

static inline double centre_support(const isaacs_filter *f, int end, double nx, double ny) {
    const double *pose = pose_at(f, end), *corners = corners_at(f, end);
    double nearest = INFINITY;
    SPREAD for (int k = 0; k < corner_count(f); k++) nearest =
        least(nearest, nx * corners[2 * k] + ny * corners[2 * k + 1]);
    return nearest + nx * pose[ISAACS_POSE_X] + ny * pose[ISAACS_POSE_Y];
}

static inline double rough_support(const isaacs_filter *f, double nx, double ny) {
    const isaacs_model *m = &f->model;
    double lowest = INFINITY, swing = 0;
    if (m->pose_heading >= 0) {
        const double *sag = f->sag + 2 * m->pose_heading;
        swing = most(-sag[0], sag[1]) + f->turned * f->turned / 8;
    }
    for (int end = 0; end < 2; end++) {
        const double *pose = pose_at(f, end);
        double nearest = centre_support(f, end, nx, ny) - fabs(nx) * pose[ISAACS_POSE_RX] -
                         fabs(ny) * pose[ISAACS_POSE_RY];
        double r = pose[ISAACS_POSE_TURN];
        lowest = least(lowest, nearest - m->reach * r * (1 + r * (0.5 + r * (1.0 / 6))));
    }
    return lowest - 1.5 * m->reach * swing + sag_along(f, nx, ny);
}

static double lead_over(isaacs_filter *f, double nx, double ny, double later, double earlier,
                        double enough) {
    int correlated = f->region == ISAACS_REGION_ZONOTOPE || f->region == ISAACS_REGION_PERIOD;
    double sag = sag_along(f, nx, ny), lowest = INFINITY;
    for (int k = 0; k < corner_count(f); k++) {
        double dip = f->sweep.ends == 2 ? vertex_dip(f, k, nx, ny) - sag : 0, value = INFINITY;
        for (int exact = 0; exact <= correlated; exact++) {
            value = vertex_at_end(f, 0, k, nx, ny, exact) - later;
            if (f->sweep.ends == 2)
                value =
                    lowest_between(f, value, vertex_at_end(f, 1, k, nx, ny, exact) - earlier, dip);
            if (value >= least(enough, lowest)) break;
        }
        lowest = least(lowest, value);
    }
    return lowest;
}

static double support(isaacs_filter *f, double nx, double ny, double enough) {
    if (f->region == ISAACS_REGION_STATE) return centre_support(f, 0, nx, ny);
    double rough = f->sweep.ends == 2 && enough < INFINITY ? rough_support(f, nx, ny) : -INFINITY;
    return rough >= enough ? rough : lead_over(f, nx, ny, 0, 0, enough);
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
