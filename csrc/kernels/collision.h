/* The twin of isaacs_runtime/kernels/collision.py, which has the reasons. */
#ifndef ISAACS_COLLISION_H
#define ISAACS_COLLISION_H

#include "scan_clearance.h"
#include "separation.h"

#define ALLOWANCE 1e-7

static inline double worse(isaacs_filter *f, double margin, double value, int hazard, int index) {
    if (value >= margin) return margin;
    f->hazard = hazard;
    f->hazard_index = index;
    return value < margin ? value : -INFINITY;
}

static double rectangle_gap(isaacs_filter *f, double c, double s, const double *sides,
                            double radius, double enough) {
    const isaacs_field *field = &f->model.field;
    int spread = f->region != ISAACS_REGION_STATE;
    double back = sides[0], right = sides[1], length = -sides[2] - back, width = -sides[3] - right;
    double gap = -INFINITY;
    if (spread) radius += 0.6 * field->resolution;
    for (int pass = 0; pass < 3 && gap < enough; pass++) {
        if (pass == 2 && (spread || gap >= 0 || gap < -field->resolution)) break;
        double side = (pass < 2 ? 2 : 0.5) * field->resolution, lowest = INFINITY;
        if (pass == 0) side = most(width, side);
        int along = 1 + (int)least(most(length / side, 0), 23);
        int across = 1 + (int)least(most(width / side - 1e-6, 0), 11);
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

static double field_gap(isaacs_filter *f, double enough) {
    double c = pose_at(f, 0)[ISAACS_POSE_COSINE], s = pose_at(f, 0)[ISAACS_POSE_SINE];
    double sides[4] = {support(f, c, s, INFINITY), support(f, -s, c, INFINITY),
                       support(f, -c, -s, INFINITY), support(f, s, -c, INFINITY)};
    return rectangle_gap(f, c, s, sides, f->model.footprint[ISAACS_SHAPE_RADIUS], enough);
}

static double clear_of_fixtures(isaacs_filter *f, double allowance, double margin) {
    const isaacs_model *m = &f->model;
    for (int w = 0; w < m->wall_count; w++) {
        const double *wall = m->walls + 3 * w;
        double offset = wall[2] + m->footprint[ISAACS_SHAPE_RADIUS] + allowance;
        margin = worse(f, margin, support(f, wall[0], wall[1], margin + offset) - offset,
                       ISAACS_HAZARD_WALL, w);
    }
    if (m->field.rows)
        margin =
            worse(f, margin, field_gap(f, margin + allowance) - allowance, ISAACS_HAZARD_FIELD, 0);
    return margin;
}

static double clear_of_obstacles(isaacs_filter *f, double time, double allowance, double margin) {
    const isaacs_model *m = &f->model;
    int lasting = f->region == ISAACS_REGION_BOX, everyone = lasting && f->scene_moves;
    double box[4], start = time - (f->sweep.ends - 1) * m->period - f->clock.doubt;
    box_sweep(f, m->reach + m->footprint[ISAACS_SHAPE_RADIUS], box);
    margin = least(margin, m->sight);
    find_near(f, box, most(margin, 0) + allowance);
    for (int k = 0; k < (everyone ? f->obstacle_count : f->near_count); k++) {
        int o = everyone ? k : f->near[k];
        const double *shape = f->obstacles + o * ISAACS_SHAPE_SIZE;
        int moves = shape[ISAACS_SHAPE_VX] != 0 || shape[ISAACS_SHAPE_VY] != 0 ||
                    shape[ISAACS_SHAPE_DEVIATION] != 0;
        if (lasting && m->terminal.parked && !moves) continue;
        double gap = lasting && moves ? -INFINITY : box_gap(f, o, box, start, time);
        if (gap > most(margin, 0) + allowance) continue;
        double searched = obstacle_gap(f, shape, time, margin + allowance);
        gap = gap > 0 ? most(gap, searched) : searched;
        margin = worse(f, margin, gap - allowance, ISAACS_HAZARD_OBSTACLE, o);
    }
    return margin;
}

static double allowance_for(const isaacs_filter *f) {
    if (f->region == ISAACS_REGION_STATE) return 0;
    return (f->thorough ? ALLOWANCE / 2 : ALLOWANCE) + pose_rounding(f);
}

static double clearance(isaacs_filter *f, const double *centre, const double *radius, double time,
                        double margin) {
    const isaacs_model *m = &f->model;
    if (!f->scene_valid) return worse(f, margin, -INFINITY, ISAACS_HAZARD_OBSTACLE, -1);
    if (m->pose_x < 0) return margin;
    place_sweep(f, centre, radius);
    double allowance = allowance_for(f);
    int parked = f->region == ISAACS_REGION_BOX && m->terminal.parked;
    if (!parked) margin = clear_of_fixtures(f, allowance, margin);
    if (f->obstacle_count) margin = clear_of_obstacles(f, time, allowance, margin);
    return f->scans.in_use && !parked ? clear_in_scans(f, time, margin) : margin;
}

#endif
