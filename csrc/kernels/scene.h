/* The twin of isaacs_runtime/kernels/scene.py, which has the reasons. */
#ifndef ISAACS_SCENE_H
#define ISAACS_SCENE_H

#include "scan.h"
#include "solids.h"

static void index_scene(isaacs_filter *f) {
    int total = f->obstacle_count;
    f->scene_changed = 1;
    f->scene_moves = f->scene_valid = 0;
    restart_age(f);
    f->obstacle_count = 0;
    f->meeting.solid_count = 0;
    int planar = f->model.pose_x >= 0 || f->model.bodies.meets == ISAACS_MEETS_ALL;
    if (total < 0 || total > f->model.obstacle_capacity) return;
    for (int o = 0; o < total; o++) {
        const double *shape = f->obstacles + o * ISAACS_SHAPE_SIZE;
        double count = shape[ISAACS_SHAPE_COUNT], radius = shape[ISAACS_SHAPE_RADIUS],
               *box = f->bounds + 4 * o;
        if (count == 0 && index_solid(f, o)) continue;
        if (!(planar && count >= 1 && count <= ISAACS_MAX_VERTICES && radius >= 0 &&
              shape[ISAACS_SHAPE_DEVIATION] >= 0))
            return;
        for (int i = 0; i < ISAACS_SHAPE_VERTICES + 2 * (int)count; i++)
            if (!(fabs(shape[i]) <= MAX_COORDINATE)) return;
        box[0] = box[1] = INFINITY, box[2] = box[3] = -INFINITY;
        for (int i = 0; i < 2 * (int)count; i++) {
            box[i % 2] = least(box[i % 2], shape[ISAACS_SHAPE_VERTICES + i] - radius);
            box[2 + i % 2] = most(box[2 + i % 2], shape[ISAACS_SHAPE_VERTICES + i] + radius);
        }
        f->scene_moves |= shape[ISAACS_SHAPE_VX] != 0 || shape[ISAACS_SHAPE_VY] != 0 ||
                          shape[ISAACS_SHAPE_DEVIATION] != 0;
    }
    f->obstacle_count = total, f->scene_valid = 1;
}

static inline double box_gap(const isaacs_filter *f, int o, const double *box, double from,
                             double to) {
    const double *bounds = f->bounds + 4 * o, *shape = f->obstacles + o * ISAACS_SHAPE_SIZE;
    if (!f->scene_moves)
        return most(most(bounds[0] - box[2], box[0] - bounds[2]),
                    most(bounds[1] - box[3], box[1] - bounds[3]));
    double gap = -INFINITY;
    for (int axis = 0; axis < 2; axis++) {
        double down = shape[ISAACS_SHAPE_VX + axis] - shape[ISAACS_SHAPE_DEVIATION];
        double up = shape[ISAACS_SHAPE_VX + axis] + shape[ISAACS_SHAPE_DEVIATION];
        gap = most(gap, bounds[axis] + least(down * from, down * to) - box[2 + axis]);
        gap = most(gap, box[axis] - bounds[2 + axis] - most(up * from, up * to));
    }
    return gap;
}

static inline void forget_near(isaacs_filter *f) { f->window[0] = INFINITY; }

static void find_near(isaacs_filter *f, const double *box, double distance) {
    double *window = f->window,
           end = f->clock.age + (f->model.steps + f->model.delay) * f->model.period;
    if (box[0] - distance >= window[0] && box[1] - distance >= window[1] &&
        box[2] + distance <= window[2] && box[3] + distance <= window[3])
        return;
    double pad = distance + f->model.sight;
    window[0] = box[0] - pad, window[1] = box[1] - pad, window[2] = box[2] + pad,
    window[3] = box[3] + pad;
    int count = 0;
    for (int o = 0; o < f->obstacle_count; o++)
        if (!(box_gap(f, o, window, f->clock.age - f->clock.doubt, end) > 0)) f->near[count++] = o;
    f->near_count = count;
}

static inline double field_distance(const isaacs_field *field, double x, double y) {
    enum { SIDE = ISAACS_TILE + 1 };
    double dx = (x - field->x) / field->resolution, dy = (y - field->y) / field->resolution;
    double u = field->cosine * dx + field->sine * dy, v = field->cosine * dy - field->sine * dx;
    if (!(u >= 0 && v >= 0 && u < field->columns * ISAACS_TILE && v < field->rows * ISAACS_TILE))
        return -field->resolution;
    int i = (int)u, j = (int)v;
    const int16_t *node =
        field->tiles +
        (ptrdiff_t)field->index[j / ISAACS_TILE * field->columns + i / ISAACS_TILE] * SIDE * SIDE +
        j % ISAACS_TILE * SIDE + i % ISAACS_TILE;
    u -= i, v -= j;
    double mean = (1 - v) * ((1 - u) * node[0] + u * node[1]) +
                  v * ((1 - u) * node[SIDE] + u * node[SIDE + 1]);
    return mean * field->quantum - field->resolution * sqrt(u * (1 - u) + v * (1 - v));
}

static inline int edge_normal(const double *vertices, int count, int k, double *normal) {
    const double *from = vertices + 2 * k, *to = vertices + (k + 1 < count ? 2 * k + 2 : 0);
    double dx = to[0] - from[0], dy = to[1] - from[1], length = sqrt(dx * dx + dy * dy);
    normal[0] = dy / length, normal[1] = -dx / length;
    return length > 1e-100;
}

static double ray_to_shape(const double *shape, double x, double y, double dx, double dy,
                           double radius) {
    const double *vertices = shape + ISAACS_SHAPE_VERTICES;
    int count = (int)shape[ISAACS_SHAPE_COUNT];
    if (count < 3) {
        double along = (vertices[0] - x) * dx + (vertices[1] - y) * dy,
               across = (vertices[0] - x) * dy - (vertices[1] - y) * dx;
        if (fabs(across) > radius) return INFINITY;
        double half = sqrt(radius * radius - across * across);
        return along + half < 0 ? INFINITY : most(along - half, 0);
    }
    double enter = 0, leave = INFINITY, normal[2];
    for (int k = 0; k < count; k++) {
        if (!edge_normal(vertices, count, k, normal)) continue;
        double outside =
            normal[0] * (x - vertices[2 * k]) + normal[1] * (y - vertices[2 * k + 1]) - radius;
        double closing = -(normal[0] * dx + normal[1] * dy);
        if (closing > 0) enter = most(enter, outside / closing);
        else if (closing < 0) leave = least(leave, outside / closing);
        else if (outside > 0) return INFINITY;
    }
    return enter <= leave ? enter : INFINITY;
}

static double cast_ray(const isaacs_filter *f, double x, double y, double dx, double dy,
                       double time) {
    const isaacs_model *m = &f->model;
    double range = f->scans.count ? ray_in_scan(f, x, y, dx, dy, m->ray_range) : m->ray_range;
    for (const double *wall = m->walls; wall < m->walls + 3 * m->wall_count; wall += 3) {
        double closing = -(wall[0] * dx + wall[1] * dy);
        if (closing > 0)
            range = least(range, most(wall[0] * x + wall[1] * y - wall[2], 0) / closing);
    }
    for (int k = 0; k < f->near_count; k++) {
        const double *shape = f->obstacles + f->near[k] * ISAACS_SHAPE_SIZE;
        double radius = shape[ISAACS_SHAPE_RADIUS] + shape[ISAACS_SHAPE_DEVIATION] * time;
        range = least(range, ray_to_shape(shape, x - shape[ISAACS_SHAPE_VX] * time,
                                          y - shape[ISAACS_SHAPE_VY] * time, dx, dy, radius));
    }
    if (!m->field.rows) return range;
    double travelled = 0, shortest = most(m->field.resolution, m->ray_range / 64);
    while (travelled < range) {
        double distance = field_distance(&m->field, x + dx * travelled, y + dy * travelled);
        if (distance <= 0) return most(travelled + distance, 0);
        travelled += most(distance, shortest);
    }
    return range;
}

static void observe(isaacs_filter *f, const double *x, double time, double *observation) {
    const isaacs_model *m = &f->model;
    for (int i = 0; i < m->nx; i++) observation[i] = m->axes[i] ? wind(x[i], 0) : x[i];
    if (!m->ray_count) return;
    double px = x[m->pose_x], py = x[m->pose_y], box[4] = {px, py, px, py};
    double heading = m->pose_heading < 0 ? 0 : x[m->pose_heading], cosine = cos(heading),
           sine = sin(heading);
    find_near(f, box, m->ray_range);
    for (int r = 0; r < m->ray_count; r++) {
        const double *ray = m->rays + 2 * r;
        observation[m->nx + r] = cast_ray(f, px, py, cosine * ray[0] - sine * ray[1],
                                          sine * ray[0] + cosine * ray[1], time);
    }
}

#endif
