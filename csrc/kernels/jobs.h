/* The kernels' one entry point, under the name ENTRY. */
#include "carry.h"
#include "switching.h"

static void certify(isaacs_filter *f) {
    int verdict = measure(f);
    f->ample = INFINITY;
    open_budget(f, INFINITY);
    if (verdict) {
        start_plan(f, trial_plan(f), f->command, 0);
        refuse(f, trial_plan(f), verdict, 0);
        return;
    }
    f->endless = promised_forever(f) || can_last(f);
    if (!check_ways(f, f->command) && f->endless) {
        f->endless = 0;
        check_ways(f, f->command);
    }
}

static void reset(isaacs_filter *f) {
    f->promised = f->blind = f->starved = f->decision.certified_steps = 0;
    f->scans.count = f->scans.started = 0;
    reset_clock(f);
    fill(f->pending, 0, f->model.nz - f->model.nx);
}

static void step_one_of_many(const isaacs_batch *batch, ptrdiff_t row) {
    isaacs_filter *f = (isaacs_filter *)batch->filters[row];
    const isaacs_decision *decision = &f->decision;
    int nx = f->model.nx, nu = f->model.nu;
    double *report = batch->results + row * (ISAACS_REPORT_CONTROL + nu);
    copy(f->state, batch->states + row * nx, nx);
    copy(f->command, batch->controls + row * nu, nu);
    copy(f->error, batch->errors + row * nx, nx);
    f->timestamp = batch->timestamps[row];
    forget_near(f);
    step(f);
    report[ISAACS_REPORT_SOURCE] = decision->source;
    report[ISAACS_REPORT_STEPS] = decision->certified_steps;
    report[ISAACS_REPORT_FOREVER] = decision->forever;
    report[ISAACS_REPORT_NOTICE] = decision->notice;
    report[ISAACS_REPORT_REFUSAL] = decision->refusal.verdict;
    report[ISAACS_REPORT_REFUSAL + 1] = decision->refusal.step;
    report[ISAACS_REPORT_REFUSAL + 2] = decision->refusal.hazard;
    report[ISAACS_REPORT_REFUSAL + 3] = decision->refusal.index;
    copy(report + ISAACS_REPORT_CONTROL, decision->control, nu);
}

static void run_row(isaacs_filter *f, int job, ptrdiff_t row) {
    const isaacs_model *m = &f->model;
    const isaacs_batch *batch = &f->batch;
    const double *x = batch->states + row * m->nx;
    double *results = batch->results;
    switch (job) {
    case ISAACS_JOB_ADVANCE:
        advance(f, x, batch->controls + row * m->nu, batch->disturbances + row * m->nd,
                results + row * m->nx);
        break;
#ifndef ISAACS_FIXED /* which only the trainer wants */
    case ISAACS_JOB_JACOBIANS: {
        double next[ISAACS_MAX_ROWS];
        int width = padded(m->dynamics.inputs, ISAACS_QUAD);
        run_dynamics(f, x, batch->controls + row * m->nu, batch->disturbances + row * m->nd, next,
                     results + row * m->nx * width, width);
        break;
    }
#endif
    case ISAACS_JOB_MARGIN:
        place_robot(f, x, m->state_error);
        f->scans.graded = 1;
        results[row] = state_margin(f, x, f->clock.age, INFINITY);
        f->scans.graded = 0;
        break;
    case ISAACS_JOB_IN_TARGET: results[row] = state_in_target(f, x); break;
    case ISAACS_JOB_OBSERVE:
        observe(f, x, f->clock.age, results + row * (m->nx + m->ray_count));
        break;
    case ISAACS_JOB_ACT: act(f, m->policy_way, x, f->clock.age, results + row * m->nu); break;
    case ISAACS_JOB_STEP_EACH: step_one_of_many(batch, row); break;
    default: break;
    }
}

void ISAACS_NAME(ENTRY)(isaacs_filter *f, int job) {
    forget_near(f);
    switch (job) {
    case ISAACS_JOB_STEP: step(f); break;
    case ISAACS_JOB_CERTIFY: certify(f); break;
    case ISAACS_JOB_RESET: reset(f); break;
    case ISAACS_JOB_SCENE: index_scene(f); break;
    case ISAACS_JOB_SCAN: store_scan(f); break;
    case ISAACS_JOB_CARRY: carry(f); break;
    case ISAACS_JOB_ROLL_OUT: roll_out(f, trial_plan(f), f->model.steps + f->model.delay); break;
    case ISAACS_JOB_LQR: solve_lqr(f, trial_plan(f)); break;
    case ISAACS_JOB_TUBE: grow_tube(f, trial_plan(f)); break;
    case ISAACS_JOB_UNTESTED_TUBE: replay_tube(f, trial_plan(f), trial_plan(f)->rolled); break;
    case ISAACS_JOB_CYCLE: find_cycle(f, trial_plan(f)); break;
    default:
        for (int row = 0; row < f->batch.count; row++) run_row(f, job, row);
    }
}
