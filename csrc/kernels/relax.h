/* The twin of isaacs_runtime/kernels/relax.py, which has the reasons. */
#ifndef ISAACS_RELAX_H
#define ISAACS_RELAX_H

#include "program.h"

typedef struct {
    double slopes[2], offset, remainder, low, high;
} relaxation;

#define NO_RELAXATION ((relaxation){{0, 0}, 0, INFINITY, -INFINITY, INFINITY})

static inline relaxation between(double slope, double under, double over, double low, double high) {
    return (relaxation){{slope, 0}, (under + over) / 2, (over - under) / 2, low, high};
}

static inline relaxation relax_product(double a0, double a1, double b0, double b1) {
    double p = (a0 + a1) / 2, q = (b0 + b1) / 2;
    double low = least(least(a0 * b0, a0 * b1), least(a1 * b0, a1 * b1));
    double high = most(most(a0 * b0, a0 * b1), most(a1 * b0, a1 * b1));
    return (relaxation){{q, p}, -p * q, (a1 - a0) * (b1 - b0) / 4, low, high};
}

static inline relaxation relax_atan2(double y0, double y1, double x0, double x1) {
    if (x0 <= 0 && y0 <= 0 && y1 >= 0) return NO_RELAXATION;
    double y = (y0 + y1) / 2, x = (x0 + x1) / 2, square = x * x + y * y;
    double nearest = power(clip(0, x0, x1), 2) + power(clip(0, y0, y1), 2);
    double remainder = (power(x1 - x0, 2) + power(y1 - y0, 2)) / (8 * nearest);
    return (relaxation){{x / square, -y / square}, atan2(y, x), remainder, -PI, PI};
}

static inline relaxation relax_clip(double x0, double x1, const double *limits) {
    double y0 = clip(x0, limits[0], limits[1]), y1 = clip(x1, limits[0], limits[1]);
    double slope = y1 > y0 ? (y1 - y0) / (x1 - x0) : 0;
    double under = y0 - slope * x0, over = under;
    for (int side = 0; side < 2; side++) {
        if (limits[side] <= x0 || limits[side] >= x1) continue;
        double residual = limits[side] * (1 - slope);
        under = least(under, residual), over = most(over, residual);
    }
    return between(slope, under, over, y0, y1);
}

static inline relaxation relax_step(double x0, double x1) {
    double y0 = x0 > 0, y1 = x1 > 0;
    return between(0, y0, y1, y0, y1);
}

static inline relaxation relax_curved(int op, double x0, double x1, const double *constants,
                                      turn *last) {
    double p = constants[0], x = (x0 + x1) / 2, slope, unused;
    int whole = op == ISAACS_OP_POWER && p == floor(p), spans_zero = x0 <= 0 && x1 >= 0;
    if (op != ISAACS_OP_EXP && (whole ? p < 0 && spans_zero : x0 <= 0)) return NO_RELAXATION;
    double y = unary(op, x, constants, last, &slope);
    double y0 = unary(op, x0, constants, last, &unused),
           y1 = unary(op, x1, constants, last, &unused);
    double middle = y - slope * x, left = y0 - slope * x0, right = y1 - slope * x1;
    if (!(fabs(middle) + fabs(left) + fabs(right) < HUGE_SIZE)) return NO_RELAXATION;
    return between(slope, least(middle, least(left, right)), most(middle, most(left, right)),
                   whole && spans_zero ? 0 : least(y0, y1), most(y0, y1));
}

INLINE relaxation relax_smooth(int op, double x0, double x1, const double *constants, turn *last) {
    double x = (x0 + x1) / 2, h = (x1 - x0) / 2, first, second, third, fourth, limit = 1;
    double y = unary(op, x, constants, last, &first);
    if (op == ISAACS_OP_TAN) {
        double step = h / (1 - h * h / 2);
        if (!(h < 1.4 && fabs(y) * step < 0.999)) return NO_RELAXATION;
        limit = (fabs(y) + step) / (1 - fabs(y) * step);
        second = 2 * y * first, third = 2 * first * (1 + 3 * y * y);
        fourth = 8 * limit * (1 + limit * limit) * (2 + 3 * limit * limit);
    } else if (op == ISAACS_OP_ATAN) {
        second = -2 * x * first * first, third = (6 * x * x - 2) * first * first * first;
        fourth = 4.67, limit = PI / 2;
    } else if (op == ISAACS_OP_TANH) {
        second = -2 * y * first, third = 2 * first * (3 * y * y - 1), fourth = 4.09;
    } else {
        second = -y, third = -first, fourth = 1;
    }
    double slope = first + third * h * h / 8, bend = second * h * h / 4;
    double remainder = fabs(bend) + (fabs(third) + fourth * h) * h * h * h * (1.0 / 24);
    if (remainder > limit) return between(0, -limit, limit, -limit, limit);
    return (relaxation){{slope, 0}, y + bend - slope * x, remainder, -limit, limit};
}

#endif
