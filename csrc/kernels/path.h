/* The twin of isaacs_runtime/kernels/path.py, which has the reasons. */
#ifndef ISAACS_PATH_H
#define ISAACS_PATH_H

#include "enclose.h"

enum { SLOPE = ISAACS_RANGE_SLOPE, RATE = ISAACS_RANGE_RATE, MOST_GUESSES = 12, MOST_PIECES = 64 };

static inline double *range_of(const isaacs_filter *f, int value) {
    return f->ranges + value * ISAACS_RANGE_FIELDS;
}

static inline void set_pair(double *pair, double low, double high) {
    pair[0] = low;
    pair[1] = high;
}

static inline void set_product(double *out, double a0, double a1, const double *b) {
    double low = least(least(a0 * b[0], a0 * b[1]), least(a1 * b[0], a1 * b[1]));
    double high = most(most(a0 * b[0], a0 * b[1]), most(a1 * b[0], a1 * b[1]));
    double allowance = ROUNDING * (fabs(low) + fabs(high));
    set_pair(out, low - allowance, high + allowance);
}

static inline void add_product(double *total, double a0, double a1, const double *b) {
    double product[2], allowance = ROUNDING * (fabs(total[0]) + fabs(total[1]));
    set_product(product, a0, a1, b);
    set_pair(total, total[0] + (product[0] - allowance), total[1] + (product[1] + allowance));
}

static inline void add_multiple(double *total, double weight, const double *b) {
    double first = weight * b[0], second = weight * b[1];
    double allowance = ROUNDING * (fabs(first) + fabs(second) + fabs(total[0]) + fabs(total[1]));
    set_pair(total, total[0] + (least(first, second) - allowance),
             total[1] + (most(first, second) + allowance));
}

INLINE void set_sum(const isaacs_program *p, const int32_t *node, double offset,
                    const double *pairs, double *out) {
    double low = offset, high = offset, size = fabs(offset);
    UNROLL for (int term = node[1]; term < node[2]; term++) {
        const double *pair = pairs + p->sources[term] * ISAACS_RANGE_FIELDS;
        double weight = p->weights[term];
        double first = weight * pair[weight < 0], second = weight * pair[weight >= 0];
        low += first;
        high += second;
        size += fabs(first) + fabs(second);
    }
    set_pair(out, low - ROUNDING * size, high + ROUNDING * size);
}

static inline int bound_tangent(double x0, double x1, double *out) {
    double y = tangent((x0 + x1) / 2), h = (x1 - x0) / 2 + ROUNDING * (1 + fabs(x0) + fabs(x1));
    double step = h / (1 - h * h / 2);
    if (!(h < 1.4 && fabs(y) * step < 0.999)) return 0;
    set_pair(out, (y - step) / (1 + y * step), (y + step) / (1 - y * step));
    set_pair(out + SLOPE, 1 + power(clip(0, out[0], out[1]), 2),
             1 + power(most(-out[0], out[1]), 2));
    return 1;
}

INLINE int bound_unary(int op, double x0, double x1, const double *constants, turn *last,
                       double *out) {
    double y, slope, slope0, slope1;
    if (op == ISAACS_OP_CLIP) {
        set_pair(out, clip(x0, constants[0], constants[1]), clip(x1, constants[0], constants[1]));
        out[SLOPE] = x0 >= constants[0] && x1 <= constants[1] ? 1 : 0;
        out[SLOPE + 1] = x1 > constants[0] && x0 < constants[1] ? 1 : out[SLOPE];
        return 1;
    }
    if (op == ISAACS_OP_SIN || op == ISAACS_OP_COS) {
        double h = (x1 - x0) / 2 + ROUNDING * (1 + fabs(x0) + fabs(x1));
        y = unary(op, (x0 + x1) / 2, constants, last, &slope);
        double change = fabs(slope) * h + fabs(y) * h * h / 2;
        double bend = fabs(y) * h + fabs(slope) * h * h / 2;
        set_pair(out, most(y - change, -1), least(y + change, 1));
        set_pair(out + SLOPE, most(slope - bend, -1), least(slope + bend, 1));
        return 1;
    }
    if (op == ISAACS_OP_TAN) return bound_tangent(x0, x1, out);
    double p = constants[0];
    int spans_zero = x0 <= 0 && x1 >= 0;
    if (op == ISAACS_OP_POWER && (p == floor(p) ? p < 0 && spans_zero : x0 <= 0)) return 0;
    double y0 = unary(op, x0, constants, last, &slope0);
    double y1 = unary(op, x1, constants, last, &slope1);
    if (op == ISAACS_OP_LOG && x0 <= 0) return 0;
    slope = slope0;
    y = spans_zero ? unary(op, 0, constants, last, &slope) : y0;
    set_pair(out, least(y, least(y0, y1)), most(y, most(y0, y1)));
    set_pair(out + SLOPE, least(slope, least(slope0, slope1)), most(slope, most(slope0, slope1)));
    return 1;
}

INLINE int bound_values(isaacs_filter *f, int trapping) {
    const isaacs_program *p = &f->model.rates;
    turn last = {0, 0, 1};
    double size = 0;
    UNROLL for (int k = 0; k < p->length; k++) {
        const int32_t *node = p->nodes + 3 * k;
        const double *constants = p->constants + 2 * k;
        double *out = range_of(f, p->inputs + k);
        if (f->model.trapping[k] != trapping) continue;
        if (node[0] == ISAACS_OP_LINEAR) {
            set_sum(p, node, constants[0], f->ranges, out);
        } else {
            const double *a = range_of(f, node[1]), *b = range_of(f, node[2]);
            if (node[0] == ISAACS_OP_MUL) {
                set_product(out, a[0], a[1], b);
            } else if (node[0] == ISAACS_OP_ATAN2) {
                relaxation r = relax_atan2(a[0], a[1], b[0], b[1]);
                set_pair(out, r.offset - r.remainder, r.offset + r.remainder);
                add_multiple(out, r.slopes[0], a);
                add_multiple(out, r.slopes[1], b);
            } else if (!bound_unary(node[0], a[0], a[1], constants, &last, out)) {
                return 0;
            }
        }
        size += fabs(out[0]) + fabs(out[1]);
    }
    return size < HUGE_SIZE;
}

static void bound_changes(isaacs_filter *f) {
    const isaacs_program *p = &f->model.rates;
    for (int i = 0; i < p->inputs; i++) {
        double *out = range_of(f, i) + RATE;
        set_pair(out, 0, 0);
        if (i < f->model.nx) copy(out, range_of(f, p->results[i]), 2);
    }
    UNROLL for (int k = 0; k < p->length; k++) {
        const int32_t *node = p->nodes + 3 * k;
        double *own = range_of(f, p->inputs + k), *out = own + RATE;
        if (node[0] == ISAACS_OP_LINEAR) {
            set_sum(p, node, 0, f->ranges + RATE, out);
            continue;
        }
        const double *a = range_of(f, node[1]), *b = range_of(f, node[2]);
        if (node[0] == ISAACS_OP_MUL) {
            set_product(out, a[0], a[1], b + RATE);
            add_product(out, b[0], b[1], a + RATE);
        } else if (node[0] == ISAACS_OP_ATAN2) {
            double steepest =
                1 / sqrt(power(clip(0, a[0], a[1]), 2) + power(clip(0, b[0], b[1]), 2));
            set_product(out, -steepest, steepest, a + RATE);
            add_product(out, -steepest, steepest, b + RATE);
        } else if (node[0] == ISAACS_OP_STEP) {
            set_pair(out, 0, 0);
            if (own[0] < own[1] && !(a[RATE] == 0 && a[RATE + 1] == 0))
                set_pair(out, -INFINITY, INFINITY);
        } else {
            set_product(out, own[SLOPE], own[SLOPE + 1], a + RATE);
        }
    }
}

static int trap_motion(isaacs_filter *f, const double *start, double duration) {
    const isaacs_model *m = &f->model;
    double reach[ISAACS_MAX_ROWS];
    for (int i = 0; i < m->nx; i++) copy(range_of(f, i), start + 2 * i, 2);
    for (int k = 0; k < MOST_GUESSES; k++) {
        if (!bound_values(f, 1)) return 0;
        int trapped = 1;
        for (int i = 0; i < m->nx; i++) {
            if (!m->rated[i]) continue;
            const double *guess = range_of(f, i), *rate = range_of(f, m->rates.results[i]);
            set_pair(reach + 2 * i, least(rate[0], 0), most(rate[1], 0));
            trapped &= start[2 * i] + duration * reach[2 * i] >= guess[0] &&
                       start[2 * i + 1] + duration * reach[2 * i + 1] <= guess[1];
        }
        if (trapped) return bound_values(f, 0);
        for (int i = 0; i < m->nx; i++) {
            if (!m->rated[i]) continue;
            double extra = (reach[2 * i + 1] - reach[2 * i]) / 16;
            set_pair(range_of(f, i), start[2 * i] + duration * (reach[2 * i] - extra),
                     start[2 * i + 1] + duration * (reach[2 * i + 1] + extra));
        }
    }
    return 0;
}

static int bound_sag(isaacs_filter *f, const double *lower, const double *upper, int pieces) {
    const isaacs_model *m = &f->model;
    double start[ISAACS_MAX_ROWS], speeds[ISAACS_MAX_ROWS], scale = -m->period * m->period / 8;
    for (int i = 0; i < m->nx; i++) {
        set_pair(start + 2 * i, lower[i], upper[i]);
        set_pair(speeds + 2 * i, INFINITY, -INFINITY);
        set_pair(f->sag + 2 * i, 0, 0);
    }
    for (int piece = 0; piece < pieces; piece++) {
        if (!trap_motion(f, start, m->period / pieces)) return 0;
        bound_changes(f);
        for (int i = 0; i < m->nx; i++) {
            const double *rate = range_of(f, m->rates.results[i]);
            double *sag = f->sag + 2 * i;
            if (fabs(rate[RATE]) + fabs(rate[RATE + 1]) < HUGE_SIZE)
                set_pair(sag, least(sag[0], scale * rate[RATE + 1]),
                         most(sag[1], scale * rate[RATE]));
            else set_pair(sag, -INFINITY, INFINITY);
            set_pair(speeds + 2 * i, least(speeds[2 * i], rate[0]),
                     most(speeds[2 * i + 1], rate[1]));
            add_multiple(start + 2 * i, m->period / pieces, rate);
        }
    }
    f->turned = INFINITY;
    for (int i = 0; i < m->nx; i++) {
        double widest = (speeds[2 * i + 1] - speeds[2 * i]) * m->period / 4, *sag = f->sag + 2 * i;
        set_pair(sag, most(sag[0], -widest), least(sag[1], widest));
        if (i == m->pose_heading && pieces == 1)
            f->turned = most(-speeds[2 * i], speeds[2 * i + 1]) * m->period;
    }
    return 1;
}

static int bound_path(isaacs_filter *f, const double *lower, const double *upper) {
    const isaacs_model *m = &f->model;
    UNROLL for (int i = m->nx; i < m->rates.inputs; i++) {
        const double *form = tighten(f, &m->dynamics, m->dynamics.results[i]);
        set_pair(range_of(f, i), form[ISAACS_FORM_LOW], form[ISAACS_FORM_HIGH]);
    }
    for (int pieces = 1; pieces <= MOST_PIECES; pieces *= 4)
        if (bound_sag(f, lower, upper, pieces)) return 1;
    return 0;
}

static void span_path(isaacs_filter *f, const double *lower, const double *upper) {
    const isaacs_model *m = &f->model;
    f->sweep.abrupt = 0;
    for (int i = 0; i < m->nx; i++) {
        double low = m->state_limits[2 * i], high = m->state_limits[2 * i + 1];
        if (i == m->pose_x || i == m->pose_y || i == m->pose_heading)
            f->sweep.abrupt |= lower[m->nz + i] <= low || upper[m->nz + i] >= high;
        if (lower[m->nz + i] <= low) f->sag[2 * i] -= most(upper[i] - low, 0);
        if (upper[m->nz + i] >= high) f->sag[2 * i + 1] += most(high - lower[i], 0);
        f->span[i] = most(least(lower[i], lower[m->nz + i]) + f->sag[2 * i], low);
        f->span[m->nx + i] = least(most(upper[i], upper[m->nz + i]) + f->sag[2 * i + 1], high);
        if (i == m->pose_heading)
            f->turned =
                least(f->turned, most(upper[m->nz + i] - lower[i], upper[i] - lower[m->nz + i]));
    }
}

#endif
