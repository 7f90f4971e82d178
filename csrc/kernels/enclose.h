/* The twin of isaacs_runtime/kernels/enclose.py, which has the reasons. */
#ifndef ISAACS_ENCLOSE_H
#define ISAACS_ENCLOSE_H

#include "relax.h"

static inline double *form_of(const isaacs_filter *f, int value) {
    return f->forms + value * ISAACS_FORM_FIELDS;
}

static inline double set_input(isaacs_filter *f, int value, double centre, double radius,
                               double low, double high) {
    double *form = form_of(f, value), size = fabs(centre) + radius;
    form[ISAACS_FORM_CENTRE] = centre, form[ISAACS_FORM_SIZE] = size,
    form[ISAACS_FORM_ERROR] = ROUNDING * size;
    form[ISAACS_FORM_LOW] = most(low, centre - radius) - ROUNDING * size;
    form[ISAACS_FORM_HIGH] = least(high, centre + radius) + ROUNDING * size;
    form[ISAACS_FORM_LOOSE] = 0;
    return size;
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

INLINE double reach_over_zonotope(isaacs_filter *f, const double *slopes, int inputs,
                                  uint32_t support) {
    const isaacs_model *m = &f->model;
    int rows = inputs > m->nx ? m->nx + m->nu : m->nx;
    double reach = combine_sparse(f->spare, 0, f->generators, m->columns, slopes, rows, support);
    UNROLL for (int i = rows; i < inputs; i++) {
        if (may_read(support, i, 1)) reach += fabs(slopes[i]) * m->disturbance[i - rows];
    }
    return reach;
}

/* From here on the tables of forms and of slopes are passed along, so that the compiler can tell
 * them apart and keep a node's bounds in registers. */
INLINE void tighten_in(isaacs_filter *f, const isaacs_program *p, double *forms,
                       const double *table, int value) {
    double *form = forms + value * ISAACS_FORM_FIELDS, low, high;
    if (value < p->inputs || form[ISAACS_FORM_LOOSE] == 0) return;
    const double *slopes = table + value * padded(p->inputs, ISAACS_QUAD);
    if (p->inputs > f->model.nx || f->region == ISAACS_REGION_ZONOTOPE) {
        high = reach_over_zonotope(f, slopes, p->inputs, p->supports[value]);
        low = -high;
    } else {
        range_over_states(f, slopes, &low, &high);
    }
    narrow_to(form, form[ISAACS_FORM_CENTRE] + low - form[ISAACS_FORM_ERROR],
              form[ISAACS_FORM_CENTRE] + high + form[ISAACS_FORM_ERROR]);
    form[ISAACS_FORM_LOOSE] = 0;
}

INLINE const double *tighten(isaacs_filter *f, const isaacs_program *p, int value) {
    tighten_in(f, p, f->forms, f->slopes, value);
    return form_of(f, value);
}

INLINE void set_affine(const isaacs_program *p, double *forms, double *slopes, int value,
                       relaxation r, int ranged, const int32_t *sources, const double *weights,
                       int count) {
    double centre = r.offset, error = r.remainder, size = fabs(r.offset) + r.remainder;
    double sum = -0.0, spread = -0.0, *form = forms + value * ISAACS_FORM_FIELDS;
    UNROLL for (int k = 0; k < count; k++) {
        const double *term = forms + sources[k] * ISAACS_FORM_FIELDS;
        double weight = weights[k], gain = fabs(weight);
        centre += weight * term[ISAACS_FORM_CENTRE];
        error += gain * term[ISAACS_FORM_ERROR];
        size += gain * term[ISAACS_FORM_SIZE];
        if (ranged) continue;
        sum += weight * (term[ISAACS_FORM_HIGH] + term[ISAACS_FORM_LOW]);
        spread += gain * (term[ISAACS_FORM_HIGH] - term[ISAACS_FORM_LOW]);
    }
    int width = padded(p->inputs, ISAACS_QUAD);
    mix(slopes + value * width, slopes, width, sources, weights, count, p->supports);
    double middle = r.offset + sum / 2, half = r.remainder + spread / 2,
           allowance = ROUNDING * size;
    form[ISAACS_FORM_CENTRE] = centre;
    form[ISAACS_FORM_ERROR] = error + allowance;
    form[ISAACS_FORM_SIZE] = size;
    form[ISAACS_FORM_LOW] = (ranged ? r.low : most(middle - half, r.low)) - allowance;
    form[ISAACS_FORM_HIGH] = (ranged ? r.high : least(middle + half, r.high)) + allowance;
    form[ISAACS_FORM_LOOSE] =
        count == 1 ? forms[sources[0] * ISAACS_FORM_FIELDS + ISAACS_FORM_LOOSE] : count > 1;
}

INLINE relaxation relax_binary(int op, const double *a, const double *b) {
    return op == ISAACS_OP_MUL ? relax_product(a[0], a[1], b[0], b[1])
                               : relax_atan2(a[0], a[1], b[0], b[1]);
}

INLINE relaxation relax_unary(int op, const double *a, const double *constants, turn *last) {
    if (op == ISAACS_OP_CLIP) return relax_clip(a[0], a[1], constants);
    if (op == ISAACS_OP_STEP) return relax_step(a[0], a[1]);
    if (op < ISAACS_OP_SIN) return relax_curved(op, a[0], a[1], constants, last);
    return relax_smooth(op, a[0], a[1], constants, last);
}

static void linearise(const isaacs_program *p, double *forms, double *slopes, int k, turn *last) {
    const int32_t *node = p->nodes + 3 * k;
    const double *constants = p->constants + 2 * k;
    double x = forms[node[1] * ISAACS_FORM_FIELDS + ISAACS_FORM_CENTRE], a[2] = {x, x};
    double y = forms[node[2] * ISAACS_FORM_FIELDS + ISAACS_FORM_CENTRE], b[2] = {y, y};
    int binary = node[0] <= ISAACS_OP_ATAN2;
    double shift = clip(x, constants[0], constants[1]) - x;
    relaxation r = node[0] == ISAACS_OP_CLIP ? between(1, shift, shift, 0, 0)
                   : binary                  ? relax_binary(node[0], a, b)
                                             : relax_unary(node[0], a, constants, last);
    r.low = -INFINITY;
    r.high = INFINITY;
    set_affine(p, forms, slopes, p->inputs + k, r, 0, node + 1, r.slopes, binary ? 2 : 1);
}

INLINE void enclose_node(isaacs_filter *f, const isaacs_program *p, double *forms, double *slopes,
                         int k, turn *last) {
    const int32_t *node = p->nodes + 3 * k;
    const double *constants = p->constants + 2 * k;
    int op = node[0], value = p->inputs + k;
    if (op == ISAACS_OP_LINEAR) {
        relaxation r = {{0, 0}, constants[0], 0, -INFINITY, INFINITY};
        set_affine(p, forms, slopes, value, r, 0, p->sources + node[1], p->weights + node[1],
                   node[2] - node[1]);
        return;
    }
    if (!UNROLLING &&
        f->model.omit & (op == ISAACS_OP_CLIP ? ISAACS_OMIT_CLIPS : ISAACS_OMIT_REMAINDER)) {
        linearise(p, forms, slopes, k, last);
        return;
    }
    const double *a = forms + node[1] * ISAACS_FORM_FIELDS + ISAACS_FORM_LOW;
    const double *b = forms + node[2] * ISAACS_FORM_FIELDS + ISAACS_FORM_LOW;
    int idle = op == ISAACS_OP_CLIP && a[0] >= constants[0] && a[1] <= constants[1];
    if (!idle) tighten_in(f, p, forms, slopes, node[1]);
    if (op <= ISAACS_OP_ATAN2) {
        tighten_in(f, p, forms, slopes, node[2]);
        relaxation r = relax_binary(op, a, b);
        set_affine(p, forms, slopes, value, r, op == ISAACS_OP_MUL, node + 1, r.slopes, 2);
    } else {
        relaxation r = idle ? between(1, 0, 0, a[0], a[1]) : relax_unary(op, a, constants, last);
        set_affine(p, forms, slopes, value, r, op < ISAACS_OP_SIN, node + 1, r.slopes, 1);
    }
}

INLINE int enclose_nodes(isaacs_filter *f, const isaacs_program *p, double *restrict forms,
                         double *restrict slopes) {
    turn last = {0, 0, 1};
    double size = 0;
    UNROLL for (int k = 0; k < p->length; k++) {
        enclose_node(f, p, forms, slopes, k, &last);
        size += forms[(p->inputs + k) * ISAACS_FORM_FIELDS + ISAACS_FORM_SIZE];
    }
    return size < HUGE_SIZE;
}

static int start_forms(isaacs_filter *f, int inputs, const double *lower, const double *upper) {
    const isaacs_model *m = &f->model;
    double size = 0;
    for (int i = 0; i < m->nx; i++) {
        double radius = f->region == ISAACS_REGION_ZONOTOPE
                            ? f->radius[i]
                            : fabs(lower[i] - f->centre[i]) + fabs(upper[i] - f->centre[i]);
        size += set_input(f, i, f->centre[i], radius, lower[i], upper[i]);
    }
    if (inputs == m->nx) return size < HUGE_SIZE;
    for (int i = m->nx; i < m->nx + m->nu; i++)
        size += set_input(f, i, f->centre[i], f->radius[i], -INFINITY, INFINITY);
    for (int k = 0; k < m->nd; k++)
        size += set_input(f, m->nx + m->nu + k, 0, m->disturbance[k], -INFINITY, INFINITY);
    return size < HUGE_SIZE;
}

INLINE int enclose(isaacs_filter *f, const isaacs_program *p, const double *lower,
                   const double *upper) {
    start_slopes(f->slopes, p->inputs, padded(p->inputs, ISAACS_QUAD));
    return start_forms(f, p->inputs, lower, upper) && enclose_nodes(f, p, f->forms, f->slopes);
}

#endif
