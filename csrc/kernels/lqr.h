/* The twin of isaacs_runtime/kernels/lqr.py, which has the reasons. */
#ifndef ISAACS_LQR_H
#define ISAACS_LQR_H

#include "lanes.h"

static inline const double *jacobian_at(isaacs_filter *f, int t) {
    int size = f->model.nx * padded(f->model.nx + f->model.nu, ISAACS_QUAD);
    for (int i = 0; i < size; i++) f->jacobian[i] = f->jacobians[t * size + i];
    return f->jacobian;
}

static int riccati_step(isaacs_filter *f, const double *x, const double *jacobian, double *gains) {
    const isaacs_model *m = &f->model;
    int nx = m->nx, size = nx + m->nu, width = padded(size, ISAACS_QUAD);
    double *cost = f->riccati, *product = cost + nx * width, *h = product + nx * width;
    for (int c = 0; c < width; c += NARROW) {
        for (int i = 0; i < nx; i++) {
            narrow sum = {0};
            for (int k = 0; k < nx; k++)
                sum += cost[i * width + k] * *(const narrow *)(jacobian + k * width + c);
            *(narrow *)(product + i * width + c) = sum;
        }
        for (int i = 0; i < size; i++) {
            narrow sum = {0};
            for (int k = 0; k < nx; k++)
                sum += jacobian[k * width + i] * *(const narrow *)(product + k * width + c);
            *(narrow *)(h + i * width + c) = sum;
        }
    }
    for (int j = nx; j < size; j++) h[j * width + j] += m->control_weights[j - nx];
    for (int j = nx; j < size; j++) {
        double *pivot = h + j * width, inverse = 1 / pivot[j];
        if (!(inverse > 0 && inverse < HUGE_SIZE)) return 0;
        for (int c = 0; c < width; c++) pivot[c] *= inverse;
        for (int i = 0; i < size; i++)
            if (i != j) add_row(h + i * width, -h[i * width + j], pivot, width);
    }
    for (int i = 0; i < nx; i++) {
        for (int k = 0; k < nx; k++)
            cost[i * width + k] =
                (h[i * width + k] + h[k * width + i]) / 2 + m->state_weights[i * nx + k];
        if (m->limit_weights[i] > 0) {
            double low = m->state_limits[2 * i], high = m->state_limits[2 * i + 1];
            double share = (2 * x[i] - low - high) / (high - low);
            cost[i * width + i] += m->limit_weights[i] * share * share;
        }
        for (int j = 0; j < m->nu; j++) gains[j * m->nz + i] = -h[(nx + j) * width + i];
    }
    int finite = 1;
    for (int j = 0; j < m->nu; j++) finite &= bounded(gains + j * m->nz, nx);
    return finite;
}

static void predict_gains(isaacs_filter *f, int t, double *gains) {
    const isaacs_model *m = &f->model;
    int nx = m->nx, nu = m->nu, width = padded(nx + nu, ISAACS_QUAD);
    for (int j = 0; j < nu; j++) {
        double *row = gains + j * m->nz, *through = f->riccati;
        for (int ahead = m->delay - 1; ahead >= 0; ahead--) {
            const double *jacobian = jacobian_at(f, t + ahead);
            fill(through, 0, width);
            for (int k = 0; k < nx; k++) add_row(through, row[k], jacobian + k * width, width);
            copy(row, through, nx);
            copy(row + nx + ahead * nu, through + nx, nu);
        }
    }
}

static int solve_lqr(isaacs_filter *f, isaacs_plan *plan) {
    const isaacs_model *m = &f->model;
    int nx = m->nx, width = padded(nx + m->nu, ISAACS_QUAD);
    for (int i = 0; i < nx; i++) copy(f->riccati + i * width, m->final_weights + i * nx, nx);
    for (int t = plan->rolled + m->delay - 1; t > m->delay; t--)
        if (!riccati_step(f, plan->states + t * nx, jacobian_at(f, t),
                          plan->gains + (t - m->delay) * m->nu * m->nz))
            return t;
    fill(plan->gains, 0, m->nu * m->nz);
    for (int t = 1; t < plan->rolled; t++) predict_gains(f, t, plan->gains + t * m->nu * m->nz);
    return 0;
}

#endif
