/* Lower bounds on the footprint's clearance, at one state or over the whole zonotope. */
#ifndef ISAACS_COLLISION_H
#define ISAACS_COLLISION_H

#include "scene.h"

/* The centre of the pose and its radii. Where `spread` is set, the filter's zonotope is around it.
 */
typedef struct {
    int spread, count;
    double x, y, cosine, sine, rx, ry, turn;
} pose;

/* Keep the smaller of a margin and a value, and note whose it is. NaN counts as a failure. */
static inline double worse(isaacs_filter *f, double margin, double value, int hazard, int index) {
    if (value >= margin) return margin;
    f->hazard = hazard, f->hazard_index = index;
    return value < margin ? value : -INFINITY;
}

/* A lower bound on n . p over the footprint's vertices p; as tight as we can, where it is below
 * `enough`. A vertex turned by t from the centre heading gives a cos t + b sin t, and for |t| <= r
 * that is at least a + b t - max(a, 0) r^2 / 2 - |b| r^3 / 6. The linear part is minimised over the
 * zonotope exactly. */
static double support(isaacs_filter *f, const pose *p, double nx, double ny, double enough) {
    const isaacs_model *m = &f->model;
    const int32_t rows[3] = {m->pose_x, m->pose_y, m->pose_heading};
    double lowest = INFINITY, r = p->turn;
    for (const double *corner = f->corners; corner < f->corners + 2 * p->count; corner += 2) {
        double a = nx * corner[0] + ny * corner[1], b = ny * corner[0] - nx * corner[1];
        double value = nx * p->x + ny * p->y + a - most(a, 0) * r * r / 2 - fabs(b) * r * r * r / 6;
        double radius = fabs(nx) * p->rx + fabs(ny) * p->ry + fabs(b) * r;
        if (p->spread && !f->boxed && value - radius < least(enough, lowest)) {
            const double weights[3] = {nx, ny, b};
            radius = mix_generators(f->spare, f->generators, m->columns, rows, weights,
                                    m->pose_heading < 0 ? 2 : 3);
        }
        lowest = least(lowest, value - radius);
    }
    return lowest;
}

/* The search for a direction that separates the footprint from one obstacle. */
typedef struct {
    const double *shape;
    double x, y; /* how far the obstacle has moved */
    double enough, gap, nx, ny;
} separation;

/* Along any unit n, the distance is at least min n . footprint - max n . obstacle. */
static void try_direction(isaacs_filter *f, const pose *p, separation *s, double nx, double ny) {
    if (s->gap >= s->enough) return;
    const double *vertices = s->shape + ISAACS_SHAPE_VERTICES;
    double far = -INFINITY, near = INFINITY;
    for (int k = 0; k < (int)s->shape[ISAACS_SHAPE_COUNT]; k++)
        far = most(far, nx * (vertices[2 * k] + s->x) + ny * (vertices[2 * k + 1] + s->y));
    for (int k = 0; k < p->count; k++)
        near = least(near, nx * (f->corners[2 * k] + p->x) + ny * (f->corners[2 * k + 1] + p->y));
    if (near - far <= s->gap) return; /* the centre pose alone does no better */
    double gap = (p->spread ? support(f, p, nx, ny, s->enough + far) : near) - far;
    if (gap > s->gap) s->gap = gap, s->nx = nx, s->ny = ny;
}

/* At one state the edges' normals and the nearest pair of vertices give the exact signed distance.
 */
static double obstacle_gap(isaacs_filter *f, const pose *p, const double *shape, double time,
                           double enough) {
    const double *vertices = shape + ISAACS_SHAPE_VERTICES;
    int count = (int)shape[ISAACS_SHAPE_COUNT];
    double radii = f->model.footprint[ISAACS_SHAPE_RADIUS] + shape[ISAACS_SHAPE_RADIUS] +
                   shape[ISAACS_SHAPE_DEVIATION] * time;
    separation s = {shape,
                    shape[ISAACS_SHAPE_VX] * time,
                    shape[ISAACS_SHAPE_VY] * time,
                    enough + radii,
                    -INFINITY,
                    1,
                    0};
    double normal[2], nearest = INFINITY, nx = 1, ny = 0;
    for (int k = 0; k < count; k++)
        if (edge_normal(vertices, count, k, normal)) try_direction(f, p, &s, normal[0], normal[1]);
    if (s.gap >= s.enough) return s.gap - radii;
    for (int k = 0; k < p->count; k++) {
        if (edge_normal(f->corners, p->count, k, normal))
            try_direction(f, p, &s, -normal[0], -normal[1]);
        for (int v = 0; v < count; v++) {
            double dx = p->x + f->corners[2 * k] - vertices[2 * v] - s.x;
            double dy = p->y + f->corners[2 * k + 1] - vertices[2 * v + 1] - s.y,
                   square = dx * dx + dy * dy;
            if (square < nearest && square > 1e-200) nearest = square, nx = dx, ny = dy;
        }
    }
    nearest = sqrt(nx * nx + ny * ny);
    try_direction(f, p, &s, nx / nearest, ny / nearest);
    /* A zonotope has normals of its own: before giving up, turn the best direction either way. */
    for (double turn = 0.4; p->spread && s.gap < radii && turn > 0.02; turn /= 2) {
        double scale = 1 / sqrt(1 + turn * turn);
        nx = s.nx * scale, ny = s.ny * scale;
        try_direction(f, p, &s, nx - turn * ny, ny + turn * nx);
        try_direction(f, p, &s, nx + turn * ny, ny - turn * nx);
    }
    return s.gap - radii;
}

/* Bound the footprint's sweep by a rectangle along the heading, and cover that with cells. A cell
 * is clear by the distance at its middle less half its diagonal. */
static double field_gap(isaacs_filter *f, const pose *p, double enough) {
    const isaacs_field *field = &f->model.field;
    double c = p->cosine, s = p->sine, radius = f->model.footprint[ISAACS_SHAPE_RADIUS];
    double back = support(f, p, c, s, INFINITY), length = -support(f, p, -c, -s, INFINITY) - back;
    double right = support(f, p, -s, c, INFINITY), width = -support(f, p, s, -c, INFINITY) - right;
    double gap = -INFINITY;
    /* A tube gives away most of a cell, and one state that is in doubt gets a third, finest pass.
     * So a state in a certified tube has a margin of its own that is not negative. */
    radius += p->spread ? 0.6 * field->resolution : 0;
    for (int pass = 0; pass < 3 && gap < enough; pass++) {
        if (pass == 2 && (p->spread || gap >= 0 || gap < -field->resolution)) break;
        double side = (pass < 2 ? 2 : 0.5) * field->resolution, lowest = INFINITY;
        if (pass == 0) side = most(width, side);
        int along = 1 + (int)least(most(length / side, 0), 23),
            across = 1 + (int)least(most(width / side - 1e-6, 0), 11);
        double du = length / along, dv = width / across;
        for (int i = 0; i < along; i++) {
            for (int j = 0; j < across; j++) {
                double u = back + (i + 0.5) * du, v = right + (j + 0.5) * dv;
                lowest = least(lowest, field_distance(field, c * u - s * v, s * u + c * v));
            }
        }
        gap = most(gap, lowest - sqrt(du * du + dv * dv) / 2 - radius);
    }
    return gap;
}

/* The smaller of `margin` and the footprint's clearance at x, or over the zonotope whose centre x
 * is. */
static double clearance(isaacs_filter *f, const double *x, int spread, double time, double margin) {
    const isaacs_model *m = &f->model;
    if (!f->scene_valid) return worse(f, margin, -INFINITY, ISAACS_HAZARD_OBSTACLE, -1);
    if (m->pose_x < 0) return margin;
    pose p = {spread, (int)m->footprint[ISAACS_SHAPE_COUNT], x[m->pose_x], x[m->pose_y], 1, 0, 0, 0,
              0};
    if (spread) p.rx = f->radius[m->pose_x], p.ry = f->radius[m->pose_y];
    if (m->pose_heading >= 0) {
        p.cosine = cos(x[m->pose_heading]), p.sine = sin(x[m->pose_heading]);
        p.turn = spread ? f->radius[m->pose_heading] : 0;
    }
    for (int k = 0; k < p.count; k++) {
        const double *vertex = m->footprint + ISAACS_SHAPE_VERTICES + 2 * k;
        f->corners[2 * k] = p.cosine * vertex[0] - p.sine * vertex[1];
        f->corners[2 * k + 1] = p.sine * vertex[0] + p.cosine * vertex[1];
    }
    /* Rounding, in coordinates up to MAX_COORDINATE and in the pose's own. */
    double allowance = spread ? 1e-7 + ROUNDING * (fabs(p.x) + fabs(p.y) + p.rx + p.ry) : 0;
    double radius = m->footprint[ISAACS_SHAPE_RADIUS];

    for (int w = 0; w < m->wall_count; w++) {
        const double *wall = m->walls + 3 * w;
        double offset = wall[2] + radius + allowance;
        margin = worse(f, margin, support(f, &p, wall[0], wall[1], margin + offset) - offset,
                       ISAACS_HAZARD_WALL, w);
    }
    if (m->field.rows)
        margin = worse(f, margin, field_gap(f, &p, margin + allowance) - allowance,
                       ISAACS_HAZARD_FIELD, 0);
    if (!f->obstacle_count) return margin;

    double reach = m->reach + radius + allowance;
    double box[4] = {p.x - p.rx - reach, p.y - p.ry - reach, p.x + p.rx + reach,
                     p.y + p.ry + reach};
    margin = least(margin, m->sight);
    find_near(f, box, most(margin, 0));
    for (int k = 0; k < f->near_count; k++) {
        int o = f->near[k];
        if (box_gap(f, o, box, time, time) > most(margin, 0)) continue;
        double gap =
            obstacle_gap(f, &p, f->obstacles + o * ISAACS_SHAPE_SIZE, time, margin + allowance);
        margin = worse(f, margin, gap - allowance, ISAACS_HAZARD_OBSTACLE, o);
    }
    return margin;
}

#endif
