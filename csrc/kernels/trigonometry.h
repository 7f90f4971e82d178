/* The twin of isaacs_runtime/kernels/trigonometry.py, which has the reasons. */
#ifndef ISAACS_TRIGONOMETRY_H
#define ISAACS_TRIGONOMETRY_H

#include "lanes.h"

#define QUARTER_HIGH 1.57079632673412561417
#define QUARTER_LOW 6.07710050650619224932e-11
#define REDUCIBLE 1e6

typedef struct {
    double angle, sine, cosine;
} turn;

static inline turn small_turn(double x) {
    double s = x * x, q = s * s;
    double odd = -1.0 / 6 + s * (1.0 / 120) +
                 q * (-1.0 / 5040 + s * (1.0 / 362880) +
                      q * (-1.0 / 39916800 + s * (1.0 / 6227020800) - q * (1.0 / 1307674368000)));
    double even = -1.0 / 2 + s * (1.0 / 24) +
                  q * (-1.0 / 720 + s * (1.0 / 40320) +
                       q * (-1.0 / 3628800 + s * (1.0 / 479001600) - q * (1.0 / 87178291200)));
    return (turn){x, x + x * s * odd, 1 + s * even};
}

static turn large_turn(double x) {
    if (!(fabs(x) < REDUCIBLE)) return (turn){x, sin(x), cos(x)};
    int32_t quarters = (int32_t)(x * (2 / PI) + copysign(0.5, x));
    turn rest = small_turn(x - quarters * QUARTER_HIGH - quarters * QUARTER_LOW);
    if (quarters & 1) rest = (turn){x, rest.cosine, -rest.sine};
    return quarters & 2 ? (turn){x, -rest.sine, -rest.cosine} : (turn){x, rest.sine, rest.cosine};
}

static inline turn turn_by(double x) { return fabs(x) <= PI / 4 ? small_turn(x) : large_turn(x); }

static inline double tangent(double x) {
    turn by = turn_by(x);
    return by.sine / by.cosine;
}

#endif
