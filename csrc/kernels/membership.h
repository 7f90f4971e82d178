/* The twin of isaacs_runtime/kernels/membership.py, which has the reasons. */
#ifndef ISAACS_MEMBERSHIP_H
#define ISAACS_MEMBERSHIP_H

#include "lanes.h"

#define IGNORED 1e50
enum { ROUNDS = 24 };

static void solve_gram(isaacs_filter *f, double *direction) {
    int n = f->model.nz;
    for (int i = 0; i < n; i++) {
        const double *pivot = f->gram + i * (n + 1);
        for (int k = 0; k < n; k++) {
            double *row = f->gram + k * (n + 1), factor = row[i] / pivot[i];
            for (int c = i; k != i && c <= n; c++) row[c] -= factor * pivot[c];
        }
    }
    for (int i = 0; i < n; i++) direction[i] = f->gram[i * (n + 1) + n] / f->gram[i * (n + 1) + i];
}

static void weigh_generators(isaacs_filter *f, const double *offsets, const double *diagonal) {
    int n = f->model.nz, columns = f->model.columns;
    const double *weights = f->spare + columns;
    for (int i = 0; i < n; i++) {
        for (int k = 0; k <= i; k++) {
            const doubles *a = (const doubles *)(f->generators + i * columns);
            const doubles *b = (const doubles *)(f->generators + k * columns);
            doubles sums = {0};
            double each[DOUBLES], total = 0;
            for (int v = 0; v < columns / DOUBLES; v++)
                sums += a[v] * b[v] * ((const doubles *)weights)[v];
            memcpy(each, &sums, sizeof each);
            for (int lane = 0; lane < DOUBLES; lane++) total += each[lane];
            f->gram[i * (n + 1) + k] = f->gram[k * (n + 1) + i] = total;
        }
        f->gram[i * (n + 2)] = f->gram[i * (n + 2)] * (1 + 1e-13) + diagonal[i] + 1e-200;
        f->gram[i * (n + 1) + n] = offsets[i];
    }
}

static int outside_zonotope(isaacs_filter *f, const double *offsets, const double *errors) {
    int n = f->model.nz, columns = f->model.columns;
    double *weights = f->spare + columns, direction[ISAACS_MAX_ROWS], own[ISAACS_MAX_ROWS],
           diagonal[ISAACS_MAX_ROWS];
    fill(weights, 1, columns);
    fill(own, 1, n);
    for (int round = 0; round < ROUNDS; round++) {
        for (int i = 0; i < n; i++) diagonal[i] = own[i] * errors[i] * errors[i];
        weigh_generators(f, offsets, diagonal);
        solve_gram(f, direction);
        double along = 0, largest = 0,
               allowed = combine(f->spare, f->generators, columns, direction, n);
        for (int i = 0; i < n; i++) {
            along += direction[i] * offsets[i];
            allowed += fabs(direction[i]) * (errors[i] + 1e-9 * (f->radius[i] + fabs(offsets[i])));
        }
        if (along > allowed) return 1;
        double smallest = 1e-4 * allowed / columns;
        for (int c = 0; c < columns; c++) {
            largest = most(largest, weights[c] * fabs(f->spare[c]));
            weights[c] = smallest / (fabs(f->spare[c]) + smallest);
        }
        for (int i = 0; i < n; i++) {
            largest = most(largest, own[i] * fabs(direction[i]) * errors[i]);
            own[i] = smallest / (fabs(direction[i]) * errors[i] + smallest);
        }
        if (!(largest > 1)) break;
    }
    return 0;
}

#endif
