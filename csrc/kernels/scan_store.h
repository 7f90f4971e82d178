/* The twin of isaacs_runtime/kernels/scan_store.py, which has the reasons. */
#ifndef ISAACS_SCAN_STORE_H
#define ISAACS_SCAN_STORE_H

#include "plans.h"
#include "solids.h"

#define SECTOR (2 * PI / ISAACS_SECTORS)
#define WIDEST_SPACING 0.2
#define NARROWEST_BLIND_SIDE 0.1
#define PLACE_RADIUS 0.75
#define PLACE_TURN 0.7
#define OUT_OF_VIEW (-1.0)

static inline double *view_of(const isaacs_filter *f, int rank) {
    return f->scans.views + f->scans.order[rank] * ISAACS_VIEW_SIZE;
}

static inline float *free_of(const isaacs_filter *f, int rank) {
    return f->scans.tables + f->scans.order[rank] * 2 * ISAACS_TABLE;
}

static inline float *returns_of(const isaacs_filter *f, int rank) {
    return free_of(f, rank) + ISAACS_TABLE;
}

static inline double robot_reach(const isaacs_filter *f) {
    return f->model.reach + f->model.footprint[ISAACS_SHAPE_RADIUS];
}

static inline int sector_of(double angle) {
    return (int)(angle * (1 / SECTOR) + (32 * ISAACS_SECTORS + 0.5));
}

static inline void limit_sectors(float *table, double start, double end, double value) {
    for (int b = sector_of(start), last = sector_of(end); b <= last; b++) {
        float *entry = table + (b & (ISAACS_SECTORS - 1));
        *entry = *entry < (float)value ? *entry : (float)value;
    }
}

static void summarise(float *table) {
    for (int fan = 0; fan < ISAACS_FANS; fan++) {
        double lowest = INFINITY, in_view = INFINITY;
        for (int b = fan * ISAACS_FAN; b < (fan + 1) * ISAACS_FAN; b++) {
            lowest = least(lowest, table[b]);
            in_view = least(in_view, table[b] >= 0 ? table[b] : INFINITY);
        }
        table[ISAACS_SECTORS + fan] = (float)lowest;
        table[ISAACS_SECTORS + ISAACS_FANS + fan] = (float)in_view;
    }
}

static int beams_are_valid(const isaacs_filter *f) {
    const isaacs_beams *beams = &f->beams;
    if (!(f->model.lidar.capacity > 0 && beams->count >= 2 && beams->count <= ISAACS_MAX_BEAMS))
        return 0;
    double first = beams->angles[0], span = beams->angles[beams->count - 1] - first;
    int ordered = fabs(first) < 100 && fabs(span) > 0 && fabs(span) < 2 * PI + WIDEST_SPACING;
    for (int i = 1; i < beams->count; i++)
        ordered &= (beams->angles[i] - beams->angles[i - 1]) * span >= 0;
    return ordered && fabs(beams->x) + fabs(beams->y) + fabs(beams->yaw) <= MAX_COORDINATE &&
           beams->min_range >= 0 && beams->min_range < beams->max_range &&
           beams->max_range <= MAX_COORDINATE && beams->age >= 0 && beams->age <= MAX_COORDINATE &&
           fabs(beams->shift) + fabs(beams->turn) <= MAX_COORDINATE &&
           (beams->shift < 0) == (beams->turn < 0) &&
           (beams->turn >= 0 || f->model.pose_heading >= 0);
}

static inline double free_between(const isaacs_filter *f, double nearer, double gap,
                                  int neighbours) {
    const isaacs_lidar *lidar = &f->model.lidar;
    double open = (nearer - lidar->range_error) * most(1 - gap, 0);
    if (!neighbours && (open + lidar->thinnest / 2) * gap > lidar->thinnest)
        open = lidar->thinnest / gap - lidar->thinnest / 2;
    return most(open, 0);
}

static double mean_spacing(const isaacs_filter *f) {
    const double *angles = f->beams.angles;
    int count = f->beams.count;
    double span = fabs(angles[count - 1] - angles[0]);
    for (int i = 1; i < count; i++) span = least(span, 2 * PI - fabs(angles[i] - angles[i - 1]));
    return span / (count - 1);
}

static void read_beams(const isaacs_filter *f, float *open, float *returns) {
    const isaacs_beams *beams = &f->beams;
    int count = beams->count, rising = beams->angles[count - 1] > beams->angles[0];
    double spacing = least(1.5 * mean_spacing(f), WIDEST_SPACING);
    double blind = most(spacing, NARROWEST_BLIND_SIDE);
    for (int b = 0; b < ISAACS_SECTORS; b++) open[b] = returns[b] = INFINITY;
    int first = -1, last = -1;
    double first_angle = 0, first_range = 0, last_angle = 0, last_range = 0;
    double before = beams->angles[rising ? count - 1 : 0] - 2 * PI;
    for (int k = 0; k < count; k++) {
        int i = rising ? k : count - 1 - k;
        double angle = beams->angles[i], reach = beams->ranges[i];
        if (angle - before > blind) limit_sectors(open, before, angle, OUT_OF_VIEW);
        before = angle;
        if (reach == -INFINITY) reach = 0;
        else if (!(reach > beams->min_range)) continue;
        else if (reach < beams->max_range) limit_sectors(returns, angle, angle, reach);
        reach = least(reach, beams->max_range);
        if (last < 0) {
            first = k;
            first_angle = angle;
            first_range = reach;
        } else {
            double gap = angle - last_angle;
            int neighbours = k == last + 1 && gap <= spacing;
            limit_sectors(open, last_angle, angle,
                          free_between(f, least(reach, last_range), gap, neighbours));
        }
        last = k;
        last_angle = angle;
        last_range = reach;
    }
    double gap = first_angle + 2 * PI - last_angle;
    if (gap > 0) {
        int neighbours = last - first == count - 1 && gap <= spacing;
        limit_sectors(open, last_angle, last_angle + gap,
                      free_between(f, least(first_range, last_range), gap, neighbours));
    }
    summarise(open);
    summarise(returns);
}

static void take_row(isaacs_filter *f) {
    isaacs_scans *scans = &f->scans;
    const isaacs_beams *beams = &f->beams;
    int rank = 0, known = 0;
    double radius = PLACE_RADIUS * robot_reach(f);
    for (; rank < scans->count && !known; rank++) {
        const double *view = view_of(f, rank);
        double dx = beams->x - view[ISAACS_VIEW_PLACE_X], dy = beams->y - view[ISAACS_VIEW_PLACE_Y];
        double turn = wind(beams->yaw - view[ISAACS_VIEW_PLACE_YAW], 0);
        known = dx * dx + dy * dy <= radius * radius && fabs(turn) <= PLACE_TURN;
    }
    if (!known && scans->count < f->model.lidar.capacity) {
        scans->order[rank] = rank;
        scans->count++;
        rank++;
    }
    int32_t row = scans->order[rank - 1];
    for (int k = rank - 1; k > 0; k--) scans->order[k] = scans->order[k - 1];
    scans->order[0] = row;
    if (!known) {
        double *view = view_of(f, 0);
        view[ISAACS_VIEW_PLACE_X] = beams->x;
        view[ISAACS_VIEW_PLACE_Y] = beams->y;
        view[ISAACS_VIEW_PLACE_YAW] = beams->yaw;
    }
}

static void derive_errors(const isaacs_filter *f, double *view, const double *error) {
    const isaacs_model *m = &f->model;
    double ex = most(error[m->pose_x], m->state_error[m->pose_x]);
    double ey = most(error[m->pose_y], m->state_error[m->pose_y]);
    double turn =
        m->pose_heading < 0 ? 0 : most(error[m->pose_heading], m->state_error[m->pose_heading]);
    view[ISAACS_VIEW_SHIFT] = sqrt(ex * ex + ey * ey) + turn * robot_reach(f);
    view[ISAACS_VIEW_TURN] = turn;
}

static void cut_back(const isaacs_filter *f, int rank) {
    const double *now = view_of(f, 0), *then = view_of(f, rank);
    const float *returns = returns_of(f, 0);
    float *open = free_of(f, rank);
    double error = f->model.lidar.range_error;
    for (int b = 0; b < ISAACS_SECTORS; b++) {
        if (!(returns[b] < MAX_COORDINATE)) continue;
        const double *bearing = f->model.lidar.bearings + 2 * b;
        double c = now[ISAACS_VIEW_COSINE] * returns[b], s = now[ISAACS_VIEW_SINE] * returns[b];
        double dx = now[ISAACS_VIEW_X] - then[ISAACS_VIEW_X] + c * bearing[0] - s * bearing[1];
        double dy = now[ISAACS_VIEW_Y] - then[ISAACS_VIEW_Y] + s * bearing[0] + c * bearing[1];
        double reach = sqrt(dx * dx + dy * dy);
        double angle = atan2(then[ISAACS_VIEW_COSINE] * dy - then[ISAACS_VIEW_SINE] * dx,
                             then[ISAACS_VIEW_COSINE] * dx + then[ISAACS_VIEW_SINE] * dy);
        double doubt = error + now[ISAACS_VIEW_SHIFT] + then[ISAACS_VIEW_SHIFT];
        if (!(reach + doubt < open[sector_of(angle) & (ISAACS_SECTORS - 1)])) continue;
        double spread = least(2 * SECTOR * returns[b] / reach, 1);
        limit_sectors(open, angle - spread, angle + spread, most(reach - error, 0));
    }
    summarise(open);
}

static void store_scan(isaacs_filter *f) {
    isaacs_scans *scans = &f->scans;
    const isaacs_beams *beams = &f->beams;
    scans->in_use = 1;
    scans->accepted = beams_are_valid(f);
    f->scene_changed |= !held_plan(f)->scanned;
    if (!scans->accepted) return;
    if (!scans->count) {
        take_row(f);
        view_of(f, 0)[ISAACS_VIEW_PLACE_X] = NAN;
    }
    take_row(f);
    double *view = view_of(f, 0);
    view[ISAACS_VIEW_X] = beams->x;
    view[ISAACS_VIEW_Y] = beams->y;
    view[ISAACS_VIEW_COSINE] = cos(beams->yaw);
    view[ISAACS_VIEW_SINE] = sin(beams->yaw);
    view[ISAACS_VIEW_SHIFT] = beams->shift;
    view[ISAACS_VIEW_TURN] = beams->turn;
    view[ISAACS_VIEW_AGE] = beams->age;
    view[ISAACS_VIEW_FRESH] = 1;
    view[ISAACS_VIEW_DERIVED] = beams->shift < 0;
    if (beams->shift < 0) derive_errors(f, view, f->model.state_error);
    read_beams(f, free_of(f, 0), returns_of(f, 0));
    if (f->model.lidar.blind_side_still && f->model.lidar.obstacle_speed > 0)
        for (int rank = 1; scans->started && rank < scans->count; rank++) cut_back(f, rank);
    if (!scans->started) {
        double *start = view_of(f, scans->count - 1);
        copy(start, view, ISAACS_VIEW_SIZE);
        start[ISAACS_VIEW_PLACE_X] = NAN;
        memcpy(free_of(f, scans->count - 1), free_of(f, 0), 2 * ISAACS_TABLE * sizeof(float));
    }
}

static inline double to_side(double distance, double cosine) {
    return distance / most(cosine + SECTOR / 2, 1e-9);
}

static void assume_start(isaacs_filter *f) {
    const isaacs_model *m = &f->model;
    const double *body = f->scans.body, *view = view_of(f, f->scans.count - 1);
    const float *source = free_of(f, 0), *returns = returns_of(f, 0);
    float *open = free_of(f, f->scans.count - 1);
    double cosine = body[ISAACS_VIEW_COSINE], sine = body[ISAACS_VIEW_SINE];
    double dx = view[ISAACS_VIEW_X] - body[ISAACS_VIEW_X];
    double dy = view[ISAACS_VIEW_Y] - body[ISAACS_VIEW_Y];
    double x = cosine * dx + sine * dy, y = cosine * dy - sine * dx;
    double back = INFINITY, front = -INFINITY, right = INFINITY, left = -INFINITY;
    for (int k = 0; k < (int)m->footprint[ISAACS_SHAPE_COUNT]; k++) {
        const double *vertex = m->footprint + ISAACS_SHAPE_VERTICES + 2 * k;
        back = least(back, vertex[0] - x);
        front = most(front, vertex[0] - x);
        right = least(right, vertex[1] - y);
        left = most(left, vertex[1] - y);
    }
    double room =
        m->footprint[ISAACS_SHAPE_RADIUS] + m->lidar.blind_clearance + body[ISAACS_VIEW_SHIFT];
    room += view[ISAACS_VIEW_SHIFT] + (view[ISAACS_VIEW_TURN] + SECTOR / 2) * robot_reach(f);
    int aboard = most(most(back, -front), most(right, -left)) < room;
    double c = cosine * view[ISAACS_VIEW_COSINE] + sine * view[ISAACS_VIEW_SINE];
    double s = cosine * view[ISAACS_VIEW_SINE] - sine * view[ISAACS_VIEW_COSINE];
    for (int b = 0; b < ISAACS_SECTORS; b++) {
        open[b] = source[b];
        if (aboard && source[b] < 0) {
            const double *bearing = m->lidar.bearings + 2 * b;
            double ahead = c * bearing[0] - s * bearing[1], aside = s * bearing[0] + c * bearing[1];
            double along = least(to_side(room + front, ahead), to_side(room - back, -ahead));
            double across = least(to_side(room + left, aside), to_side(room - right, -aside));
            open[b] =
                (float)most(least(least(along, across), returns[b] - m->lidar.range_error), 0);
        }
    }
    summarise(open);
}

static void place_robot(isaacs_filter *f, const double *state, const double *error) {
    const isaacs_model *m = &f->model;
    double *body = f->scans.body;
    body[ISAACS_VIEW_SHIFT] = INFINITY;
    if (!(f->scans.count && bounded(error, m->nx))) return;
    for (int rank = 0; rank < f->scans.count; rank++) {
        double *view = view_of(f, rank);
        if (view[ISAACS_VIEW_FRESH] && view[ISAACS_VIEW_DERIVED]) derive_errors(f, view, error);
    }
    if (!bounded(state, m->nx)) return;
    double heading = m->pose_heading < 0 ? 0 : state[m->pose_heading];
    body[ISAACS_VIEW_X] = state[m->pose_x];
    body[ISAACS_VIEW_Y] = state[m->pose_y];
    body[ISAACS_VIEW_COSINE] = cos(heading);
    body[ISAACS_VIEW_SINE] = sin(heading);
    derive_errors(f, body, error);
    if (!f->scans.started) assume_start(f);
}

static void age_scans(isaacs_filter *f, double seconds, int stepped) {
    for (int rank = 0; rank < f->scans.count; rank++) {
        double *view = view_of(f, rank);
        if (stepped) {
            view[ISAACS_VIEW_FRESH] = 0;
            f->scans.started |= !f->blind;
        }
        if (seconds > 0 && !view[ISAACS_VIEW_FRESH])
            view[ISAACS_VIEW_AGE] = least(view[ISAACS_VIEW_AGE] + seconds, MAX_COORDINATE);
    }
}

#endif
