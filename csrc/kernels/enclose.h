/* The twin of isaacs_runtime/kernels/enclose.py, which has the reasons. */
#ifndef ISAACS_ENCLOSE_H
#define ISAACS_ENCLOSE_H

#include "relax.h"

static inline double *form_of(const isaacs_filter *f, int value) {
    return f->forms + value * ISAACS_FORM_FIELDS;
}

static inline void set_input(isaacs_filter *f, int value, double centre, double radius, double low,
                             double high) {
    double *form = form_of(f, value), size = fabs(centre) + radius;
    form[ISAACS_FORM_CENTRE] = centre, form[ISAACS_FORM_SIZE] = size,
    form[ISAACS_FORM_ERROR] = ROUNDING * size;
    form[ISAACS_FORM_LOW] = most(low, centre - radius) - ROUNDING * size;
    form[ISAACS_FORM_HIGH] = least(high, centre + radius) + ROUNDING * size;
    form[ISAACS_FORM_LOOSE] = 0;
}

static inline void narrow_to(double *form, double low, double high) {
    double allowance = ROUNDING * form[ISAACS_FORM_SIZE];
    form[ISAACS_FORM_LOW] = most(form[ISAACS_FORM_LOW], low - allowance);
    form[ISAACS_FORM_HIGH] = least(form[ISAACS_FORM_HIGH], high + allowance);
}

static void range_over_states(isaacs_filter *f, const double *slopes, double *low, double *high) {
    const isaacs_model *m = &f->model;
    int period = f->region == ISAACS_REGION_PERIOD;
    *low = *high = 0;
    if (period) {
        double shift = 0, now = combine(f->spare, f->generators, m->columns, slopes, m->nx);
        double before = combine(f->spare, f->last_generators, m->columns, slopes, m->nx);
        for (int i = 0; i < m->nx; i++) shift += slopes[i] * (f->last_centre[i] - f->centre[i]);
        *low = least(-now, shift - before);
        *high = most(now, shift + before);
    }
    for (int i = 0; i < m->nx; i++) {
        double under = period ? f->sag[2 * i] : form_of(f, i)[ISAACS_FORM_LOW] - f->centre[i];
        double over = period ? f->sag[2 * i + 1] : form_of(f, i)[ISAACS_FORM_HIGH] - f->centre[i];
        *low += least(slopes[i] * under, slopes[i] * over);
        *high += most(slopes[i] * under, slopes[i] * over);
    }
}

static inline const double *tighten(isaacs_filter *f, const isaacs_program *p, int value) {
    const isaacs_model *m = &f->model;
    double *form = form_of(f, value), low, high;
    if (form[ISAACS_FORM_LOOSE] == 0) return form;
    const double *slopes = f->slopes + value * padded(p->inputs, ISAACS_QUAD);
    if (f->region == ISAACS_REGION_ZONOTOPE) {
        int rows = p->inputs > m->nx ? m->nx + m->nu : m->nx;
        high = combine(f->spare, f->generators, m->columns, slopes, rows);
        for (int i = rows; i < p->inputs; i++) high += fabs(slopes[i]) * m->disturbance[i - rows];
        low = -high;
    } else {
        range_over_states(f, slopes, &low, &high);
    }
    narrow_to(form, form[ISAACS_FORM_CENTRE] + low - form[ISAACS_FORM_ERROR],
              form[ISAACS_FORM_CENTRE] + high + form[ISAACS_FORM_ERROR]);
    form[ISAACS_FORM_LOOSE] = 0;
    return form;
}

static inline double *set_affine(isaacs_filter *f, int value, int width, double offset,
                                 double remainder, const int32_t *sources, const double *weights,
                                 int count) {
    double centre = offset, middle = offset, half = remainder, error = remainder,
           size = fabs(offset) + remainder;
    for (int k = 0; k < count; k++) {
        const double *term = form_of(f, sources[k]);
        double weight = weights[k], gain = fabs(weight);
        centre += weight * term[ISAACS_FORM_CENTRE];
        middle += weight * (term[ISAACS_FORM_HIGH] + term[ISAACS_FORM_LOW]) / 2;
        half += gain * (term[ISAACS_FORM_HIGH] - term[ISAACS_FORM_LOW]) / 2;
        error += gain * term[ISAACS_FORM_ERROR];
        size += gain * term[ISAACS_FORM_SIZE];
    }
    mix(f->slopes + value * width, f->slopes, width, sources, weights, count);
    double *form = form_of(f, value), allowance = ROUNDING * size;
    form[ISAACS_FORM_CENTRE] = centre, form[ISAACS_FORM_ERROR] = error + allowance,
    form[ISAACS_FORM_SIZE] = size;
    form[ISAACS_FORM_LOW] = middle - half - allowance,
    form[ISAACS_FORM_HIGH] = middle + half + allowance;
    form[ISAACS_FORM_LOOSE] =
        count > 1 || (count == 1 && form_of(f, sources[0])[ISAACS_FORM_LOOSE] != 0);
    return form;
}

static inline relaxation relax(isaacs_filter *f, const isaacs_program *p, int k, turn *last) {
    const int32_t *node = p->nodes + 3 * k;
    const double *constants = p->constants + 2 * k, *a = form_of(f, node[1]);
    int op = node[0], is_clip = op == ISAACS_OP_CLIP;
    int omitted = f->model.omit & (is_clip ? ISAACS_OMIT_CLIPS : ISAACS_OMIT_REMAINDER);
    if (is_clip && omitted) {
        double centre = a[ISAACS_FORM_CENTRE],
               shift = clip(centre, constants[0], constants[1]) - centre;
        return between(1, shift, shift, -INFINITY, INFINITY);
    }
    if (is_clip && a[ISAACS_FORM_LOW] >= constants[0] && a[ISAACS_FORM_HIGH] <= constants[1])
        return between(1, 0, 0, -INFINITY, INFINITY);

    int low = omitted ? ISAACS_FORM_CENTRE : ISAACS_FORM_LOW,
        high = omitted ? ISAACS_FORM_CENTRE : ISAACS_FORM_HIGH;
    const double *b = tighten(f, p, node[2]);
    a = tighten(f, p, node[1]);
    relaxation r = op == ISAACS_OP_MUL     ? relax_product(a[low], a[high], b[low], b[high])
                   : op == ISAACS_OP_ATAN2 ? relax_atan2(a[low], a[high], b[low], b[high])
                   : is_clip               ? relax_clip(a[low], a[high], constants)
                   : op == ISAACS_OP_STEP  ? relax_step(a[low], a[high])
                   : op < ISAACS_OP_SIN    ? relax_curved(op, a[low], a[high], constants, last)
                                           : relax_smooth(op, a[low], a[high], constants, last);
    if (omitted) r.low = -INFINITY, r.high = INFINITY;
    return r;
}

static int enclose(isaacs_filter *f, const isaacs_program *p, const double *lower,
                   const double *upper) {
    const isaacs_model *m = &f->model;
    int width = padded(p->inputs, ISAACS_QUAD);
    fill(f->slopes, 0, p->inputs * width);
    for (int i = 0; i < p->inputs; i++) {
        f->slopes[i * width + i] = 1;
        if (i < m->nx && f->region != ISAACS_REGION_ZONOTOPE)
            set_input(f, i, f->centre[i],
                      fabs(lower[i] - f->centre[i]) + fabs(upper[i] - f->centre[i]), lower[i],
                      upper[i]);
        else if (i < m->nx) set_input(f, i, f->centre[i], f->radius[i], lower[i], upper[i]);
        else if (i < m->nx + m->nu)
            set_input(f, i, f->centre[i], f->radius[i], -INFINITY, INFINITY);
        else set_input(f, i, 0, m->disturbance[i - m->nx - m->nu], -INFINITY, INFINITY);
        if (!(form_of(f, i)[ISAACS_FORM_SIZE] < HUGE_SIZE)) return 0;
    }
    turn last = {0, 0, 1};
    for (int k = 0; k < p->length; k++) {
        const int32_t *node = p->nodes + 3 * k;
        double *form;
        if (node[0] == ISAACS_OP_LINEAR) {
            form = set_affine(f, p->inputs + k, width, p->constants[2 * k], 0, p->sources + node[1],
                              p->weights + node[1], node[2] - node[1]);
        } else {
            relaxation r = relax(f, p, k, &last);
            int count = node[0] <= ISAACS_OP_ATAN2 ? 2 : 1;
            form = set_affine(f, p->inputs + k, width, r.offset, r.remainder, node + 1, r.slopes,
                              count);
            narrow_to(form, r.low, r.high);
        }
        if (!(form[ISAACS_FORM_SIZE] < HUGE_SIZE)) return 0;
    }
    return 1;
}

#endif
