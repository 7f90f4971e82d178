/* The twin of isaacs_runtime/kernels/nearest.py, which has the reasons. */
#ifndef ISAACS_NEAREST_H
#define ISAACS_NEAREST_H

#include "placing.h"

enum { GAP_ROUNDS = 32, THOROUGH_ROUNDS = 256, MAX_EDGES = 4 + 2 * ISAACS_MAX_VERTICES };
#define FINE 1e-10
#define ROUGH 1e-4

static inline int nearest_on_edge(const double *a, const double *b, double *out) {
    double edge[3];
    add_times(edge, b, -1, a);
    if (!(dot(a, edge) < 0 && dot(b, edge) > 0)) return 0;
    add_times(out, a, -dot(a, edge) / dot(edge, edge), edge);
    add_times(out, out, -dot(out, edge) / dot(edge, edge), edge);
    return 1;
}

static inline const double *nearer(const double *a, const double *b) {
    return dot(a, a) <= dot(b, b) ? a : b;
}

static inline int nearest_on_face(const double *a, const double *b, const double *c, double *out) {
    const double *corners[4] = {a, b, c, a};
    double normal[3], edges[3][3], side[3];
    int longest = 0;
    for (int k = 0; k < 3; k++) {
        add_times(edges[k], corners[k + 1], -1, corners[k]);
        if (dot(edges[k], edges[k]) > dot(edges[longest], edges[longest])) longest = k;
    }
    cross(normal, edges[(longest + 1) % 3], edges[(longest + 2) % 3]);
    for (int k = 0; k < 3; k++) {
        cross(side, nearer(corners[k], corners[k + 1]), edges[k]);
        if (!(dot(side, normal) > 0)) return 0;
    }
    fill(out, 0, 3);
    add_times(out, out, dot(nearer(a, nearer(b, c)), normal) / dot(normal, normal), normal);
    return 1;
}

static int shrink_simplex(double *simplex, int count, double *nearest) {
    const double *newest = simplex + 3 * count;
    double point[3];
    int first = -1, second = -1, kept = 0;
    copy(nearest, newest, 3);
    for (int i = 0; i < count; i++) {
        for (int j = i; j < count; j++) {
            const double *a = simplex + 3 * i, *b = simplex + 3 * j;
            int found =
                i == j ? nearest_on_edge(a, newest, point) : nearest_on_face(a, b, newest, point);
            if (!(found && dot(point, point) <= dot(nearest, nearest))) continue;
            copy(nearest, point, 3);
            first = i;
            second = j > i ? j : -1;
        }
    }
    for (int i = 0; i <= count; i++)
        if (i == first || i == second || i == count) copy(simplex + 3 * kept++, simplex + 3 * i, 3);
    return kept;
}

static double search_gap(isaacs_filter *f, int whole, double enough) {
    isaacs_meeting *g = &f->meeting;
    double simplex[12], nearest[3], n[3], best = -INFINITY, distance = INFINITY;
    double tolerance = whole || f->region == ISAACS_REGION_STATE ? FINE : ROUGH;
    int count = 0;
    copy(n, g->direction, 3);
    for (int pass = 0; pass < (f->thorough ? THOROUGH_ROUNDS : GAP_ROUNDS); pass++) {
        double gap = gap_along(f, n, whole, enough), before = distance;
        if (gap > best && !advances(f, n, receding(f))) {
            best = gap;
            copy(g->direction, n, 3);
        }
        if (best >= least(enough, distance - g->radius - tolerance)) break;
        lowest_difference(f, n, whole, simplex + 3 * count);
        count = shrink_simplex(simplex, count, nearest);
        distance = sqrt(dot(nearest, nearest));
        if (!(f->thorough || distance <= before * (1 + 1e-12)) || !to_unit(n, nearest)) break;
        if (whole && distance - g->radius < enough - FINE) break;
    }
    return best;
}

static int add_edges(double *edges, int known, const double *points, int count, int stride) {
    for (int k = 0; k < (count > 2 ? count : count - 1); k++)
        add_times(edges + 3 * known++, points + (k + 1) % count * stride, -1, points + k * stride);
    return known;
}

static double least_overlap(isaacs_filter *f, double gap) {
    const isaacs_meeting *g = &f->meeting;
    double edges[3 * MAX_EDGES] = {0, 0, 1}, n[3];
    copy(edges + 3, g->axes, 9);
    int count = add_edges(edges, 4, g->vertices, g->vertex_count, 3);
    for (int side = 0; side < (g->other < 0 ? 1 : 2); side++) {
        const int32_t *part = part_of(f, side ? g->other : g->body);
        int first = part[ISAACS_PART_FIRST], points = part[ISAACS_PART_LAST] - first;
        count = add_edges(edges, count, spot_of(f, first), points, ISAACS_SPOT_FIELDS);
    }
    for (int i = 0; i < (g->flat ? 1 : count); i++) {
        for (int j = i + 1; j < count; j++) {
            cross(n, edges + 3 * i, edges + 3 * j);
            if (!to_unit(n, n)) continue;
            gap = most(gap, gap_along(f, n, 0, INFINITY));
            add_times(n, n, -2, n);
            gap = most(gap, gap_along(f, n, 0, INFINITY));
        }
    }
    return gap;
}

static inline void begin_meeting(isaacs_filter *f, int body, int flat) {
    isaacs_meeting *g = &f->meeting;
    const double *radii = f->model.bodies.radii;
    g->body = body;
    g->flat = flat || part_of(f, body)[ISAACS_PART_FLAT];
    g->radius = g->rounding + radii[body] + (g->other >= 0 ? radii[g->other] : 0);
}

static double meeting_gap(isaacs_filter *f, double enough, double needed) {
    isaacs_meeting *g = &f->meeting;
    const double *spot = spot_of(f, part_of(f, g->body)[ISAACS_PART_LAST] - 1);
    const double *half = spot + ISAACS_SPOT_HALF;
    double start[3];
    add_times(start, spot, -1, g->vertices);
    add_times(start, start, -g->time, g->velocity);
    if (g->other >= 0)
        add_times(start, start, -1, spot_of(f, part_of(f, g->other)[ISAACS_PART_FIRST]));
    if (g->flat) start[2] = 0;
    g->direction[0] = 1;
    g->direction[1] = g->direction[2] = 0;
    to_unit(g->direction, start);
    double gap = search_gap(f, 0, enough + 2 * (half[0] + half[1] + half[2]));
    if (f->region == ISAACS_REGION_STATE)
        return gap < least(enough, -g->radius) ? least_overlap(f, gap) : gap;
    gap = -INFINITY;
    if (!advances(f, g->direction, receding(f))) gap = gap_along(f, g->direction, 1, enough);
    double goal = least(enough, needed);
    return gap >= goal ? gap : most(gap, search_gap(f, 1, goal));
}

#endif
