/* The zonotope centre + generators [-1, 1]^columns, over z and the control being issued. */
#ifndef ISAACS_ZONOTOPE_H
#define ISAACS_ZONOTOPE_H

#include "enclose.h"

/* Start from a box over z. The first nu entries of `vacant` always name columns that are zero. */
static void start_from_box(isaacs_filter *f, const double *lower, const double *upper) {
    const isaacs_model *m = &f->model;
    fill(f->generators, 0, (m->nz + m->nu) * m->columns);
    for (int i = 0; i < m->nz; i++) {
        f->centre[i] = (lower[i] + upper[i]) / 2;
        f->radius[i] = f->generators[i * m->columns + i] = (upper[i] - lower[i]) / 2;
    }
    for (int j = 0; j < m->nu; j++) f->vacant[j] = m->nz + j;
}

/* Put the `count` columns that lose least by being boxed into `vacant`. This is Girard's measure,
 * the 1-norm less the largest entry, with each row in units of its own radius. */
static void choose_columns(isaacs_filter *f, int count) {
    const isaacs_model *m = &f->model;
    double *loss = f->spare, scales[ISAACS_MAX_ROWS];
    for (int i = 0; i < m->nz; i++) scales[i] = 1 / (f->radius[i] + 1e-30);
    for (int c = 0; c < m->columns; c += ISAACS_BLOCK) {
        double sums[ISAACS_BLOCK] = {0}, tops[ISAACS_BLOCK] = {0};
        for (int i = 0; i < m->nz; i++) {
            const double *row = f->generators + i * m->columns + c;
            for (int lane = 0; lane < ISAACS_BLOCK; lane++) {
                double entry = fabs(row[lane]) * scales[i];
                sums[lane] += entry, tops[lane] = most(entry, tops[lane]);
            }
        }
        for (int lane = 0; lane < ISAACS_BLOCK; lane++) loss[c + lane] = sums[lane] - tops[lane];
    }
    /* An insertion sort that keeps the first `count`, in place. */
    for (int c = 0; c < m->columns; c++) {
        double value = loss[c];
        if (c >= count && !(value < loss[count - 1])) continue;
        int at = c < count ? c : count - 1;
        for (; at > 0 && value < loss[at - 1]; at--)
            loss[at] = loss[at - 1], f->vacant[at] = f->vacant[at - 1];
        loss[at] = value, f->vacant[at] = c;
    }
}

/* Map the zonotope through the dynamics that were just enclosed, and give the new bounding box. */
static void propagate(isaacs_filter *f, double *lower, double *upper) {
    const isaacs_model *m = &f->model;
    const int32_t *results = m->dynamics.results;
    int nx = m->nx, nu = m->nu, columns = m->columns,
        width = padded(m->dynamics.inputs, ISAACS_QUAD);
    double *next = f->spare + columns;
    for (int i = 0; i < nx; i++) {
        f->radius[i] = combine(next + i * columns, f->generators, columns,
                               f->slopes + results[i] * width, nx + nu);
        f->centre[i] = form_of(f, results[i])[ISAACS_FORM_CENTRE];
    }
    memcpy(f->generators, next, sizeof(double) * (size_t)(nx * columns));
    for (int i = nx; i < m->nz; i++) { /* the controls in flight move up */
        copy(f->generators + i * columns, f->generators + (i + nu) * columns, columns);
        f->centre[i] = f->centre[i + nu], f->radius[i] = f->radius[i + nu];
    }

    /* Replace some columns by the box around them, which also takes the remainders. That leaves nu
     * zero columns for the next measurement's error, and nd for this step's disturbance. */
    int count = nu + m->nd + m->nz;
    choose_columns(f, count);
    for (int i = 0; i < m->nz; i++) {
        double *row = f->generators + i * columns, boxed = 0, low = -INFINITY, high = INFINITY;
        double added = ROUNDING * (fabs(f->centre[i]) + f->radius[i]);
        for (int k = 0; k < count; k++) boxed += fabs(row[f->vacant[k]]), row[f->vacant[k]] = 0;
        if (i < nx) {
            const double *form = form_of(f, results[i]),
                         *slopes = f->slopes + results[i] * width + nx + nu;
            added += form[ISAACS_FORM_ERROR], low = form[ISAACS_FORM_LOW],
                                              high = form[ISAACS_FORM_HIGH];
            for (int k = 0; k < m->nd; k++) {
                row[f->vacant[nu + k]] = slopes[k] * m->disturbance[k];
                f->radius[i] += fabs(slopes[k]) * m->disturbance[k];
            }
        }
        row[f->vacant[nu + m->nd + i]] = boxed + added;
        f->radius[i] += added;
        lower[i] = most(low, f->centre[i] - f->radius[i]),
        upper[i] = least(high, f->centre[i] + f->radius[i]);
    }
}

#endif
