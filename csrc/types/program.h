/* A model's equations, and the enclosures of their values. */
#ifndef ISAACS_TYPES_PROGRAM_H
#define ISAACS_TYPES_PROGRAM_H

#include <stdint.h>

/* The fields of one row of `forms`: a node lies in centre + slopes . (inputs - their centres) +-
 * error, and in [low, high]. `size` bounds every number that went into it. */
enum isaacs_form {
    ISAACS_FORM_CENTRE,
    ISAACS_FORM_ERROR,
    ISAACS_FORM_LOW,
    ISAACS_FORM_HIGH,
    ISAACS_FORM_SIZE,
    ISAACS_FORM_LOOSE, /* nonzero while the zonotope could still narrow [low, high] */
    ISAACS_FORM_FIELDS
};

/* The fields of one row of `ranges`. Each is a pair of bounds, low and then high. */
enum isaacs_range {
    ISAACS_RANGE_VALUE,
    ISAACS_RANGE_SLOPE = 2, /* of a function of one argument */
    ISAACS_RANGE_RATE = 4,  /* the value's derivative by time */
    ISAACS_RANGE_FIELDS = 6
};

enum isaacs_op {
    ISAACS_OP_LINEAR, /* constants[0] + the terms from a to b */
    ISAACS_OP_MUL,
    ISAACS_OP_ATAN2,
    ISAACS_OP_CLIP,  /* to [constants[0], constants[1]] */
    ISAACS_OP_POWER, /* by constants[0], which is never a positive odd integer */
    ISAACS_OP_EXP,
    ISAACS_OP_LOG,
    ISAACS_OP_SIN,
    ISAACS_OP_COS,
    ISAACS_OP_TAN,
    ISAACS_OP_ATAN,
    ISAACS_OP_TANH,
    ISAACS_OP_STEP /* 1 above zero, and 0 elsewhere */
};

/* A straight-line program. Values 0 .. inputs - 1 are its inputs, and node k gives value inputs +
 * k. */
typedef struct isaacs_program {
    int32_t inputs;
    int32_t length;
    int32_t outputs;
    const int32_t *nodes;    /* (length, 3): op, a, b */
    const double *constants; /* (length, 2) */
    const int32_t *sources;  /* the terms of the linear nodes */
    const double *weights;
    const int32_t *results;   /* (outputs) */
    const uint32_t *supports; /* (inputs + length): bit i % 32 is set if it may depend on input i */
} isaacs_program;

#endif
