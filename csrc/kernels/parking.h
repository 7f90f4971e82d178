/* The twin of isaacs_runtime/kernels/parking.py, which has the reasons. */
#ifndef ISAACS_PARKING_H
#define ISAACS_PARKING_H

#include "collision.h"

enum { LEAVING = 3 };
#define GRAZING 0.015

static double room_at(isaacs_filter *f, const double *x, double enough) {
    double patch[ISAACS_PATCH_SIZE], time = (f->model.delay + LEAVING) * f->model.period;
    f->region = ISAACS_REGION_STATE;
    double room = clearance(f, x, x, f->clock.age + time, enough);
    if (room <= 0 || !f->scans.count) return most(room, 0);
    sweep_patch(f, patch);
    return most(unseen_gap(f, patch, time, room), 0);
}

static void furthest_end(const isaacs_filter *f, const isaacs_plan *plan, double *end) {
    const isaacs_model *m = &f->model;
    for (int i = 0; i < m->nx; i++) {
        int place = plan->steps * m->nz + i;
        double nominal = plan->states[plan->steps * m->nx + i];
        double beyond = nominal + (nominal - plan->states[i]) / 2;
        double low = plan->lower[place] + f->error[i], high = plan->upper[place] - f->error[i];
        end[i] = clip(beyond, least(low, nominal), most(high, nominal));
    }
}

static int keeps_distance(isaacs_filter *f, const double *start, double *end, double after,
                          double wanted) {
    const isaacs_model *m = &f->model;
    double now = room_at(f, start, wanted), reach = robot_reach(f);
    if (after > now + 1e-6) return 1;
    double travel =
        fabs(end[m->pose_x] - start[m->pose_x]) + fabs(end[m->pose_y] - start[m->pose_y]);
    if (m->pose_heading >= 0)
        travel += m->reach * fabs(end[m->pose_heading] - start[m->pose_heading]);
    double stretch = clip(reach / 2 / (travel + 1e-100), 1, 1e6);
    for (int i = 0; i < m->nx; i++) end[i] = start[i] + stretch * (end[i] - start[i]);
    return least(after, room_at(f, end, wanted)) >= now * (1 - GRAZING * reach / wanted);
}

static int leaves_room(isaacs_filter *f, const isaacs_plan *plan) {
    const isaacs_model *m = &f->model;
    double end[ISAACS_MAX_ROWS];
    int stops = 1;
    for (int j = 0; j < m->nu; j++) stops &= plan->controls[m->delay * m->nu + j] == m->rest[j];
    if (stops || !(m->parking_room && m->terminal.parked && plan->ending && f->promised)) return 1;
    double wanted = m->parking_room + (m->field.rows ? m->map_room + m->field.resolution : 0);
    furthest_end(f, plan, end);
    double after = room_at(f, end, wanted);
    return after >= wanted || keeps_distance(f, plan->states, end, after, wanted);
}

#endif
