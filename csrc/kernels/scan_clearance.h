/* The twin of isaacs_runtime/kernels/scan_clearance.py, which has the reasons. */
#ifndef ISAACS_SCAN_CLEARANCE_H
#define ISAACS_SCAN_CLEARANCE_H

#include "plans.h"
#include "scan.h"
#include "sweep.h"

#define NEAR_RETURN 0.02
#define GRADED 0.25

static void sweep_patch(isaacs_filter *f, double *patch) {
    double c = pose_at(f, 0)[ISAACS_POSE_COSINE], s = pose_at(f, 0)[ISAACS_POSE_SINE];
    double back = support(f, c, s, INFINITY), front = -support(f, -c, -s, INFINITY);
    double right = support(f, -s, c, INFINITY), left = -support(f, s, -c, INFINITY);
    double u = (back + front) / 2, v = (right + left) / 2;
    patch[ISAACS_PATCH_X] = c * u - s * v;
    patch[ISAACS_PATCH_Y] = s * u + c * v;
    patch[ISAACS_PATCH_COSINE] = c;
    patch[ISAACS_PATCH_SINE] = s;
    patch[ISAACS_PATCH_LENGTH] = (front - back) / 2;
    patch[ISAACS_PATCH_WIDTH] = (left - right) / 2;
    patch[ISAACS_PATCH_RADIUS] = f->model.footprint[ISAACS_SHAPE_RADIUS];
}

static int patch_within(const double *inner, const double *outer) {
    double c = outer[ISAACS_PATCH_COSINE], s = outer[ISAACS_PATCH_SINE];
    double dx = inner[ISAACS_PATCH_X] - outer[ISAACS_PATCH_X];
    double dy = inner[ISAACS_PATCH_Y] - outer[ISAACS_PATCH_Y];
    double along = fabs(c * inner[ISAACS_PATCH_COSINE] + s * inner[ISAACS_PATCH_SINE]);
    double across = fabs(c * inner[ISAACS_PATCH_SINE] - s * inner[ISAACS_PATCH_COSINE]);
    double a = inner[ISAACS_PATCH_LENGTH], b = inner[ISAACS_PATCH_WIDTH];
    return fabs(c * dx + s * dy) + along * a + across * b <= outer[ISAACS_PATCH_LENGTH] + 3e-8 &&
           fabs(c * dy - s * dx) + across * a + along * b <= outer[ISAACS_PATCH_WIDTH] + 3e-8;
}

static void forget_patches(const isaacs_filter *f, isaacs_plan *plan) {
    plan->scanned = f->scans.in_use;
    plan->spare = f->model.jitter;
    for (int t = 0; plan->scanned && f->model.lidar.capacity && t <= f->model.steps; t++)
        plan->patches[t * ISAACS_PATCH_SIZE + ISAACS_PATCH_LENGTH] = -1;
}

static void charge_slip(isaacs_filter *f, double seconds) {
    isaacs_plan *plan = held_plan(f);
    if (is_finite(seconds)) plan->spare = least(plan->spare - seconds, f->model.jitter);
}

static void expire_patches(isaacs_filter *f) {
    isaacs_plan *plan = held_plan(f);
    if (!(plan->scanned && f->model.lidar.obstacle_speed > 0 && plan->spare < 0)) return;
    forget_patches(f, plan);
    f->scene_changed = 1;
}

static inline double blame(isaacs_filter *f, double margin, double value, int hazard) {
    if (value < margin) {
        f->hazard = hazard;
        f->hazard_index = 0;
    }
    return least(margin, value);
}

static double patch_margin(isaacs_filter *f, double *patch, double time, double margin) {
    margin = least(margin, f->model.sight);
    double gap = return_gap(f, patch, time, margin);
    margin = blame(f, margin, gap, ISAACS_HAZARD_RETURN);
    int decided = !f->scans.graded && (gap < 0 || f->region == ISAACS_REGION_STATE);
    if (decided || unseen_gap(f, patch, time, 0) >= 0) return margin;
    if (!f->scans.graded) {
        int near = return_gap(f, patch, time, NEAR_RETURN) < NEAR_RETURN;
        return blame(f, margin, -1, near ? ISAACS_HAZARD_RETURN : ISAACS_HAZARD_UNSEEN);
    }
    double depth = GRADED * robot_reach(f);
    patch[ISAACS_PATCH_RADIUS] -= depth;
    gap = unseen_gap(f, patch, time, depth);
    return blame(f, margin, gap >= 0 ? least(gap - depth, -1e-9) : -1 - depth,
                 ISAACS_HAZARD_UNSEEN);
}

static double clear_in_scans(isaacs_filter *f, double time, double margin) {
    const isaacs_model *m = &f->model;
    double patch[ISAACS_PATCH_SIZE];
    int again = f->thorough, lasting = f->region == ISAACS_REGION_BOX;
    isaacs_plan *plan = again ? held_plan(f) : trial_plan(f);
    if (!f->scans.count) return again ? margin : blame(f, margin, -INFINITY, ISAACS_HAZARD_STALE);
    sweep_patch(f, patch);
    if (again && !plan->scanned)
        return contradicted(f, patch) ? blame(f, margin, -INFINITY, ISAACS_HAZARD_RETURN) : margin;
    double *proved = plan->patches + (lasting ? m->steps : f->scans.period) * ISAACS_PATCH_SIZE;
    if (again && patch_within(patch, proved)) return margin;
    if (scans_are_stale(f)) return blame(f, margin, -INFINITY, ISAACS_HAZARD_STALE);
    if (lasting && m->lidar.obstacle_speed)
        return blame(f, margin, -INFINITY, ISAACS_HAZARD_UNSEEN);
    double spare = f->region == ISAACS_REGION_STATE ? 0 : m->jitter;
    margin = patch_margin(f, patch, time - f->clock.age + spare, margin);
    if (margin >= 0 && f->region != ISAACS_REGION_STATE) copy(proved, patch, ISAACS_PATCH_SIZE);
    return margin;
}

static int plan_is_contradicted(isaacs_filter *f) {
    const isaacs_model *m = &f->model;
    const isaacs_plan *plan = held_plan(f);
    if (!plan->scanned) return 0;
    for (int t = f->age; t < plan->steps; t++)
        if (contradicted(f, plan->patches + t * ISAACS_PATCH_SIZE)) return 1;
    int hovers = plan->ending == ISAACS_ENDING_TERMINAL && !m->terminal.parked;
    return hovers && contradicted(f, plan->patches + m->steps * ISAACS_PATCH_SIZE);
}

#endif
