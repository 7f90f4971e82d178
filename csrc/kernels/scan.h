/* The twin of isaacs_runtime/kernels/scan.py, which has the reasons. */
#ifndef ISAACS_SCAN_H
#define ISAACS_SCAN_H

#include "scan_store.h"

enum { RETURNS, UNSEEN, HIDDEN };
enum { MAX_CELLS = 200 };
#define FINEST (1.0 / 48)

typedef struct {
    double x, y, cosine, sine, length, width;
} local_patch;

static inline double beam_gap(const local_patch *local, const double *bearing, double reach,
                              int onwards) {
    double dx = local->cosine * bearing[0] - local->sine * bearing[1];
    double dy = local->sine * bearing[0] + local->cosine * bearing[1];
    double x = local->x + reach * dx, y = local->y + reach * dy;
    double a = local->length, b = local->width;
    double ex = x - least(most(x, -a), a), ey = y - least(most(y, -b), b);
    if (onwards && ex * dx + ey * dy <= 0)
        return fabs(local->x * dy - local->y * dx) - a * fabs(dy) - b * fabs(dx);
    if (ex == 0 && ey == 0) return most(fabs(x) - a, fabs(y) - b);
    return sqrt(ex * ex + ey * ey);
}

static double table_gap(const isaacs_filter *f, const float *table, const local_patch *local,
                        double far, int what, double gap, double lowest) {
    const double *bearings = f->model.lidar.bearings;
    const float *fans = table + ISAACS_SECTORS + (what == HIDDEN ? ISAACS_FANS : 0);
    for (int fan = 0; fan < ISAACS_FANS; fan++) {
        double nearest = most(fans[fan], 0);
        if (nearest - far >= gap) continue;
        double middle = beam_gap(local, bearings + (2 * fan + 1) * ISAACS_FAN, nearest, 1);
        if (middle - (far + most(gap, 0)) * (ISAACS_FAN / 2 * SECTOR) >= gap) continue;
        for (int b = fan * ISAACS_FAN; b < (fan + 1) * ISAACS_FAN; b++)
            if (table[b] - far < gap && (what != HIDDEN || table[b] >= 0))
                gap = least(gap,
                            beam_gap(local, bearings + 2 * b, most(table[b], 0), what != RETURNS));
        if (gap < lowest) break;
    }
    return gap;
}

static inline double localise(const double *view, const double *patch, local_patch *local) {
    double c = patch[ISAACS_PATCH_COSINE], s = patch[ISAACS_PATCH_SINE];
    double dx = view[ISAACS_VIEW_X] - patch[ISAACS_PATCH_X];
    double dy = view[ISAACS_VIEW_Y] - patch[ISAACS_PATCH_Y];
    local->x = c * dx + s * dy;
    local->y = c * dy - s * dx;
    local->cosine = c * view[ISAACS_VIEW_COSINE] + s * view[ISAACS_VIEW_SINE];
    local->sine = c * view[ISAACS_VIEW_SINE] - s * view[ISAACS_VIEW_COSINE];
    local->length = patch[ISAACS_PATCH_LENGTH];
    local->width = patch[ISAACS_PATCH_WIDTH];
    double x = fabs(local->x) + local->length, y = fabs(local->y) + local->width;
    return sqrt(x * x + y * y);
}

static inline double skew_of(const double *view) {
    return view[ISAACS_VIEW_TURN] + SECTOR / 2 + 1e-6;
}

static inline double shift_of(const double *view) {
    return view[ISAACS_VIEW_SHIFT] + 1e-7 +
           ROUNDING * (fabs(view[ISAACS_VIEW_X]) + fabs(view[ISAACS_VIEW_Y]));
}

static double look(const isaacs_filter *f, int rank, int what, const double *patch, double growth,
                   double enough, double lowest) {
    const double *view = view_of(f, rank);
    local_patch local;
    double far = localise(view, patch, &local), skew = skew_of(view);
    if (!(far < HUGE_SIZE)) return -INFINITY;
    double radius = patch[ISAACS_PATCH_RADIUS] + growth + shift_of(view);
    radius += what == RETURNS ? f->model.lidar.range_error : 0;
    radius += skew * (far + radius);
    const float *table = what == RETURNS ? returns_of(f, rank) : free_of(f, rank);
    double ceiling = radius + enough * (1 + skew);
    double gap = table_gap(f, table, &local, far, what, ceiling, radius + lowest * (1 + skew));
    return gap >= ceiling ? enough : (gap - radius) / (1 + skew);
}

static double body_depth(const isaacs_filter *f, const double *cell) {
    const double *body = f->scans.body, *shape = f->model.footprint;
    const double *vertices = shape + ISAACS_SHAPE_VERTICES;
    int count = (int)shape[ISAACS_SHAPE_COUNT];
    double depth = INFINITY, c = cell[ISAACS_PATCH_COSINE], s = cell[ISAACS_PATCH_SINE];
    for (int corner = 0; corner < 4; corner++) {
        double u = corner & 1 ? cell[ISAACS_PATCH_LENGTH] : -cell[ISAACS_PATCH_LENGTH];
        double v = corner & 2 ? cell[ISAACS_PATCH_WIDTH] : -cell[ISAACS_PATCH_WIDTH];
        double dx = cell[ISAACS_PATCH_X] + c * u - s * v - body[ISAACS_VIEW_X];
        double dy = cell[ISAACS_PATCH_Y] + s * u + c * v - body[ISAACS_VIEW_Y];
        double x = body[ISAACS_VIEW_COSINE] * dx + body[ISAACS_VIEW_SINE] * dy;
        double y = body[ISAACS_VIEW_COSINE] * dy - body[ISAACS_VIEW_SINE] * dx;
        for (int k = 0; k < count; k++) {
            const double *from = vertices + 2 * k, *to = k + 1 < count ? from + 2 : vertices;
            double px = x - from[0], py = y - from[1], ex = to[0] - from[0], ey = to[1] - from[1];
            depth =
                least(depth, count < 3 ? shape[ISAACS_SHAPE_RADIUS] - sqrt(px * px + py * py)
                                       : (ex * py - ey * px) / (sqrt(ex * ex + ey * ey) + 1e-100));
        }
    }
    return depth - cell[ISAACS_PATCH_RADIUS] - body[ISAACS_VIEW_SHIFT] - FINEST * robot_reach(f);
}

static double cell_gap(const isaacs_filter *f, const double *cell, double time, double enough,
                       double known) {
    const isaacs_lidar *lidar = &f->model.lidar;
    double speed = lidar->blind_side_still ? 0 : lidar->obstacle_speed;
    known = most(known, least(body_depth(f, cell) - speed * time, enough));
    for (int rank = 0; rank < f->scans.count && known < enough; rank++) {
        double growth = speed * (view_of(f, rank)[ISAACS_VIEW_AGE] + time), lowest = most(known, 0);
        double gap = look(f, rank, UNSEEN, cell, growth, enough, lowest);
        if (gap >= lowest) known = gap;
        if (known < enough) {
            enough = look(f, rank, RETURNS, cell, 0, enough, lowest);
            if (enough < lowest) break;
        }
    }
    return known;
}

typedef struct {
    double u, v, a, b, known;
} pending_cell;

static double seen_gap(const isaacs_filter *f, const double *patch, double time, double enough) {
    enum { DEEPEST = ISAACS_MAX_ROWS / 5 };
    double finest = FINEST * robot_reach(f), cell[ISAACS_PATCH_SIZE];
    double c = patch[ISAACS_PATCH_COSINE], s = patch[ISAACS_PATCH_SINE];
    double length = patch[ISAACS_PATCH_LENGTH], width = patch[ISAACS_PATCH_WIDTH];
    double radius = patch[ISAACS_PATCH_RADIUS];
    pending_cell stack[DEEPEST];
    int depth = 1;
    stack[0] =
        (pending_cell){0, 0, length + radius, width + radius, cell_gap(f, patch, time, enough, -1)};
    copy(cell, patch, ISAACS_PATCH_SIZE);
    cell[ISAACS_PATCH_RADIUS] = 0;
    for (int visit = 0; visit < MAX_CELLS; visit++) {
        if (!depth || enough < 0) return enough;
        pending_cell top = stack[--depth];
        double du = most(fabs(top.u) - top.a - length, 0),
               dv = most(fabs(top.v) - top.b - width, 0);
        if (top.known >= enough || du * du + dv * dv > (radius + 1e-9) * (radius + 1e-9)) continue;
        if (visit) {
            cell[ISAACS_PATCH_X] = patch[ISAACS_PATCH_X] + c * top.u - s * top.v;
            cell[ISAACS_PATCH_Y] = patch[ISAACS_PATCH_Y] + s * top.u + c * top.v;
            cell[ISAACS_PATCH_LENGTH] = top.a;
            cell[ISAACS_PATCH_WIDTH] = top.b;
            top.known = cell_gap(f, cell, time, enough, top.known);
        }
        if (top.known >= enough || !(most(top.a, top.b) > finest) || depth + 2 > DEEPEST) {
            enough = least(enough, top.known);
            continue;
        }
        du = top.a > top.b ? top.a / 2 : 0;
        dv = top.a > top.b ? 0 : top.b / 2;
        for (int side = -1; side <= 1; side += 2)
            stack[depth++] = (pending_cell){top.u + side * du, top.v + side * dv, top.a - du,
                                            top.b - dv, top.known};
    }
    for (int k = 0; k < depth; k++) enough = least(enough, stack[k].known);
    return enough;
}

static inline int scans_are_stale(const isaacs_filter *f) {
    return !(f->scans.count && view_of(f, 0)[ISAACS_VIEW_AGE] <= f->model.lidar.timeout);
}

static double return_gap(const isaacs_filter *f, const double *patch, double time, double enough) {
    double growth = f->model.lidar.obstacle_speed * (view_of(f, 0)[ISAACS_VIEW_AGE] + time);
    return look(f, 0, RETURNS, patch, growth, enough, -INFINITY);
}

static double unseen_gap(const isaacs_filter *f, const double *patch, double time, double enough) {
    const isaacs_lidar *lidar = &f->model.lidar;
    if (lidar->blind_side_still && lidar->obstacle_speed) {
        double growth = lidar->obstacle_speed * (view_of(f, 0)[ISAACS_VIEW_AGE] + time);
        enough = look(f, 0, HIDDEN, patch, growth, enough, 0);
    }
    return enough < 0 ? enough : seen_gap(f, patch, time, enough);
}

static int contradicted(const isaacs_filter *f, const double *patch) {
    double radius = patch[ISAACS_PATCH_RADIUS], error = f->model.lidar.range_error;
    for (int rank = 0; rank < f->scans.count; rank++) {
        const double *view = view_of(f, rank);
        if (!view[ISAACS_VIEW_FRESH]) continue;
        local_patch local;
        double far = localise(view, patch, &local), deep = radius - shift_of(view) - error;
        deep -= skew_of(view) * (far + radius + error);
        deep -= f->model.lidar.obstacle_speed * view[ISAACS_VIEW_AGE];
        if (table_gap(f, returns_of(f, rank), &local, far, RETURNS, deep, deep) < deep) return 1;
    }
    return 0;
}

static inline double leaves_sector(const double *bearing, double x, double y, double dx,
                                   double dy) {
    double closing = bearing[0] * dy - bearing[1] * dx, turning = x * dy - y * dx;
    return closing * turning > 0 ? (x * bearing[1] - y * bearing[0]) / closing : INFINITY;
}

static double ray_in_scan(const isaacs_filter *f, double px, double py, double ux, double uy,
                          double reach) {
    const double *view = view_of(f, 0), *bearings = f->model.lidar.bearings;
    const float *open = free_of(f, 0);
    double c = view[ISAACS_VIEW_COSINE], s = view[ISAACS_VIEW_SINE];
    px -= view[ISAACS_VIEW_X];
    py -= view[ISAACS_VIEW_Y];
    double x = c * px + s * py, y = c * py - s * px, dx = c * ux + s * uy, dy = c * uy - s * ux;
    if (!(fabs(x) + fabs(y) < HUGE_SIZE)) return 0;
    double along = x * dx + y * dy, turning = x * dy - y * dx, travelled = 0;
    int b = sector_of(fabs(x) + fabs(y) > 1e-9 ? atan2(y, x) : atan2(dy, dx)), failed = -1;
    for (int k = 0; k < ISAACS_SECTORS; k++) {
        b &= ISAACS_SECTORS - 1;
        int fan = b / ISAACS_FAN, width = fan == failed ? 1 : ISAACS_FAN;
        double limit = fan == failed ? open[b] : open[ISAACS_SECTORS + ISAACS_FANS + fan];
        int after = turning > 0 ? (b | (width - 1)) + 1 : (b & -width) - 1;
        const double *edge = bearings + 2 * (after & (ISAACS_SECTORS - 1));
        double end = clip(leaves_sector(edge, x, y, dx, dy), travelled, reach);
        double room = limit * limit - turning * turning, from = travelled + along, to = end + along;
        if (limit >= 0 && most(from * from, to * to) > room) {
            if (fan == failed) return from * from > room ? travelled : sqrt(room) - along;
            failed = fan;
        } else if (end >= reach) {
            break;
        } else {
            b = after;
            travelled = end;
        }
    }
    return reach;
}

#endif
