/* The twin of isaacs_runtime/kernels/zonotope.py, which has the reasons. */
#ifndef ISAACS_ZONOTOPE_H
#define ISAACS_ZONOTOPE_H

#include "enclose.h"

static void start_from_box(isaacs_filter *f, const double *lower, const double *upper) {
    const isaacs_model *m = &f->model;
    fill(f->generators, 0, (m->nz + m->nu) * m->columns);
    for (int i = 0; i < m->nz; i++) {
        f->centre[i] = (lower[i] + upper[i]) / 2;
        f->radius[i] = f->generators[i * m->columns + i] = (upper[i] - lower[i]) / 2;
    }
    for (int k = 0; k < m->nu + m->nd; k++) f->vacant[k] = m->nz + k;
}

#if LANE_BYTES
static void take_least(const uint32_t *restrict keys, int columns, uint32_t *restrict chosen,
                       int count) {
    uint32_t from = 0;
    for (int k = 0; k < count; k++) {
        uint32_t nearest = UINT32_MAX;
        for (int c = 0; c < columns; c++)
            nearest = keys[c] - from < nearest ? keys[c] - from : nearest;
        chosen[k] = from + nearest;
        from += nearest + 1;
    }
}
#else /* with no vectors, insertion gives the same in fewer steps */
static void take_least(const uint32_t *keys, int columns, uint32_t *chosen, int count) {
    for (int c = 0; c < columns; c++) {
        uint32_t key = keys[c];
        if (c >= count && key > chosen[count - 1]) continue;
        int k = c < count ? c : count - 1;
        for (; k > 0 && chosen[k - 1] > key; k--) chosen[k] = chosen[k - 1];
        chosen[k] = key;
    }
}
#endif

static void choose_columns(isaacs_filter *f, int count) {
    enum { VECTORS = DOUBLES < 4 ? 4 : ISAACS_BLOCK / DOUBLES, INDEX = 0x1fff };
    const int nz = f->model.nz, columns = f->model.columns;
    uint32_t *keys = f->keys;
    double scales[ISAACS_MAX_ROWS];
    for (int i = 0; i < nz; i++) scales[i] = 1 / (f->radius[i] + 1e-30);
    for (int c = 0; c < columns; c += VECTORS * DOUBLES) {
        doubles sums[VECTORS], tops[VECTORS], zero = {0};
        SPREAD for (int v = 0; v < VECTORS; v++) sums[v] = tops[v] = zero;
        for (int i = 0; i < nz; i++) {
            const doubles *row = (const doubles *)(f->generators + i * columns + c);
            SPREAD for (int v = 0; v < VECTORS; v++) {
                doubles entry = magnitudes(row[v]) * scales[i];
                sums[v] += entry;
                tops[v] = maxima(entry, tops[v]);
            }
        }
        SPREAD for (int v = 0; v < VECTORS; v++)((doubles *)(f->spare + c))[v] =
            sums[v] - tops[v] + 1e-9;
    }
    for (int c = 0; c < columns; c++) {
        float loss = (float)f->spare[c];
        uint32_t key;
        memcpy(&key, &loss, sizeof key);
        keys[c] = (key & ~(uint32_t)INDEX) | (uint32_t)c;
    }
    take_least(keys, columns, (uint32_t *)f->vacant, count);
    for (int k = 0; k < count; k++) f->vacant[k] &= INDEX;
}

static void reduce(isaacs_filter *f, const double *box) {
    const isaacs_model *m = &f->model;
    int freed = m->nu + m->nd;
    choose_columns(f, freed + m->nz);
    for (int i = 0; i < m->nz; i++) {
        double *row = f->generators + i * m->columns, radius = box[i];
        for (int k = 0; k < freed + m->nz; k++)
            radius += fabs(row[f->vacant[k]]), row[f->vacant[k]] = 0;
        row[f->vacant[freed + i]] = radius;
    }
}

static inline void swap_rows(double **a, double **b) {
    double *first = *a;
    *a = *b;
    *b = first;
}

static void propagate(isaacs_filter *f, double *lower, double *upper) {
    const isaacs_model *m = &f->model;
    int nx = m->nx, nu = m->nu, columns = m->columns,
        width = padded(m->dynamics.inputs, ISAACS_QUAD);
    double remainders[ISAACS_MAX_ROWS];
    swap_rows(&f->centre, &f->last_centre);
    swap_rows(&f->radius, &f->last_radius);
    swap_rows(&f->generators, &f->last_generators);
    UNROLL for (int i = 0; i < m->nx; i++) {
        uint32_t support = m->dynamics.supports[m->dynamics.results[i]];
        const double *form = form_of(f, m->dynamics.results[i]);
        const double *slopes = f->slopes + m->dynamics.results[i] * width;
        double *row = f->generators + i * columns;
        double radius =
            combine_sparse(row, 1, f->last_generators, columns, slopes, nx + nu, support);
        UNROLL for (int k = 0; k < m->nd; k++) {
            if (!may_read(support, nx + nu + k, 1)) continue;
            row[f->vacant[nu + k]] = slopes[nx + nu + k] * m->disturbance[k];
            radius += fabs(slopes[nx + nu + k]) * m->disturbance[k];
        }
        f->centre[i] = form[ISAACS_FORM_CENTRE];
        f->radius[i] = radius;
        remainders[i] = form[ISAACS_FORM_ERROR];
        lower[i] = form[ISAACS_FORM_LOW];
        upper[i] = form[ISAACS_FORM_HIGH];
    }
    for (int i = nx; i < m->nz; i++) {
        copy(f->generators + i * columns, f->last_generators + (i + nu) * columns, columns);
        f->centre[i] = f->last_centre[i + nu];
        f->radius[i] = f->last_radius[i + nu];
        remainders[i] = 0;
        lower[i] = -INFINITY;
        upper[i] = INFINITY;
    }
    for (int i = 0; i < m->nz; i++) {
        remainders[i] += ROUNDING * (fabs(f->centre[i]) + f->radius[i]);
        f->radius[i] += remainders[i];
        lower[i] = most(lower[i], f->centre[i] - f->radius[i]),
        upper[i] = least(upper[i], f->centre[i] + f->radius[i]);
    }
    reduce(f, remainders);
}

#endif
