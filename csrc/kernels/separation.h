/* The twin of isaacs_runtime/kernels/separation.py, which has the reasons. */
#ifndef ISAACS_SEPARATION_H
#define ISAACS_SEPARATION_H

#include "scene.h"
#include "sweep.h"

#define AGES 1e12
#define RECEDING 1e-5
#define NARROW_GAP 1e-6
#define GOLDEN 0.6180339887498949
enum { SECTIONS = 64 };

typedef struct {
    const double *shape;
    double time, enough, gap, nx, ny;
} separation;

static inline double receding(const isaacs_filter *f) { return f->thorough ? 0 : 2 * RECEDING; }

static inline double closing_speed(const double *shape, double nx, double ny) {
    return nx * shape[ISAACS_SHAPE_VX] + ny * shape[ISAACS_SHAPE_VY] +
           shape[ISAACS_SHAPE_DEVIATION];
}

static inline double extent(const isaacs_filter *f, const double *shape, double time, double nx,
                            double ny) {
    const double *vertices = shape + ISAACS_SHAPE_VERTICES;
    double far = -INFINITY, closing = closing_speed(shape, nx, ny);
    for (int k = 0; k < (int)shape[ISAACS_SHAPE_COUNT]; k++)
        far = most(far, nx * vertices[2 * k] + ny * vertices[2 * k + 1]);
    far += most(closing * time, closing * (time - f->clock.doubt));
    return far + shape[ISAACS_SHAPE_RADIUS] + f->model.footprint[ISAACS_SHAPE_RADIUS];
}

static double try_direction(isaacs_filter *f, separation *s, double nx, double ny, int exact) {
    if (s->gap >= s->enough) return s->gap;
    double later = extent(f, s->shape, s->time, nx, ny), gap = centre_support(f, 0, nx, ny) - later;
    if (gap <= s->gap && !exact) return gap;
    if (f->region != ISAACS_REGION_STATE) {
        double earlier = extent(f, s->shape, s->time - f->model.period, nx, ny);
        double enough = exact ? INFINITY : s->enough;
        gap = f->sweep.ends == 2 && gap >= enough ? rough_support(f, nx, ny) - most(later, earlier)
                                                  : -INFINITY;
        if (!(gap >= enough)) gap = lead_over(f, nx, ny, later, earlier, enough);
    }
    if (f->region == ISAACS_REGION_BOX) {
        double speed = fabs(s->shape[ISAACS_SHAPE_VX]) + fabs(s->shape[ISAACS_SHAPE_VY]) +
                       s->shape[ISAACS_SHAPE_DEVIATION];
        double closing = closing_speed(s->shape, nx, ny) + receding(f) * speed;
        if (closing > 0) return gap - AGES * closing;
    }
    if (gap > s->gap) *s = (separation){s->shape, s->time, s->enough, gap, nx, ny};
    return gap;
}

static void try_features(isaacs_filter *f, separation *s, int end) {
    const double *vertices = s->shape + ISAACS_SHAPE_VERTICES, *pose = pose_at(f, end),
                 *corners = corners_at(f, end);
    double time = s->time - end * f->model.period, normal[2], nearest = INFINITY, nx = 1, ny = 0;
    for (int k = 0; k < corner_count(f); k++) {
        if (edge_normal(corners, corner_count(f), k, normal))
            try_direction(f, s, -normal[0], -normal[1], 0);
        for (int v = 0; v < (int)s->shape[ISAACS_SHAPE_COUNT]; v++) {
            double dx = pose[ISAACS_POSE_X] + corners[2 * k] - vertices[2 * v] -
                        s->shape[ISAACS_SHAPE_VX] * time;
            double dy = pose[ISAACS_POSE_Y] + corners[2 * k + 1] - vertices[2 * v + 1] -
                        s->shape[ISAACS_SHAPE_VY] * time;
            double square = dx * dx + dy * dy;
            if (square < nearest && square > 1e-200) {
                nearest = square;
                nx = dx;
                ny = dy;
            }
        }
    }
    nearest = sqrt(nx * nx + ny * ny);
    try_direction(f, s, nx / nearest, ny / nearest, 0);
}

static double try_on_square(isaacs_filter *f, separation *s, int side, double place) {
    double sign = side < 2 ? 1 : -1, length = sqrt(1 + place * place);
    double nx = side % 2 ? place : sign, ny = side % 2 ? sign : place;
    return length * (try_direction(f, s, nx / length, ny / length, 1) - pose_rounding(f));
}

static void try_all(isaacs_filter *f, separation *s) {
    for (int side = 0; side < 4; side++) {
        double low = -1, high = 1;
        double left = try_on_square(f, s, side, high - GOLDEN * (high - low));
        double right = try_on_square(f, s, side, low + GOLDEN * (high - low));
        for (int k = 0; k < SECTIONS; k++) {
            if (s->gap >= least(s->enough, f->wanted + NARROW_GAP + pose_rounding(f))) return;
            if (left < right) {
                low = high - GOLDEN * (high - low);
                left = right;
                right = try_on_square(f, s, side, low + GOLDEN * (high - low));
            } else {
                high = low + GOLDEN * (high - low);
                right = left;
                left = try_on_square(f, s, side, high - GOLDEN * (high - low));
            }
        }
    }
}

static double obstacle_gap(isaacs_filter *f, const double *shape, double time, double enough) {
    separation s = {shape, time, enough, -INFINITY, 1, 0};
    int count = (int)shape[ISAACS_SHAPE_COUNT];
    double normal[2];
    for (int tried = 0, k = f->sweep.edge; tried < count && s.gap < enough; tried++, k++) {
        if (k >= count) k = 0;
        if (!edge_normal(shape + ISAACS_SHAPE_VERTICES, count, k, normal)) continue;
        double before = s.gap;
        if (try_direction(f, &s, normal[0], normal[1], 0) > before) f->sweep.edge = k;
    }
    for (int end = 0; end < f->sweep.ends && s.gap < enough; end++) try_features(f, &s, end);
    for (double angle = 0.8; f->region != ISAACS_REGION_STATE && s.gap < f->wanted && angle > 0.02;
         angle /= 2) {
        double scale = 1 / sqrt(1 + angle * angle), nx = s.nx * scale, ny = s.ny * scale;
        try_direction(f, &s, nx - angle * ny, ny + angle * nx, 0);
        try_direction(f, &s, nx + angle * ny, ny - angle * nx, 0);
    }
    if (s.gap < NARROW_GAP + pose_rounding(f) && (f->thorough || f->region == ISAACS_REGION_BOX))
        try_all(f, &s);
    return s.gap;
}

#endif
