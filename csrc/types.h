/* The data that the kernels work on: a constant model and a workspace that is sized once.
 *
 * This file and those in types/ are the only definition of that layout. isaacs_runtime/layout.py
 * reads them, so that the C and Numba back ends share one memory image; keep to plain enums and
 * structs.
 *
 * Sizes: nx states, nu controls, nd disturbances, D delay steps, n = horizon + 1 steps, and
 * nz = nx + D nu for z, the state followed by the controls in flight. Matrices are row-major. */
#ifndef ISAACS_TYPES_H
#define ISAACS_TYPES_H

#include "types/network.h"
#include "types/program.h"
#include "types/world.h"

enum isaacs_size {
    ISAACS_QUAD = 4,          /* rows of derivatives are padded to a multiple of this */
    ISAACS_BLOCK = 16,        /* generator counts and layer widths are multiples of this */
    ISAACS_TILE = 32,         /* cells along the side of a distance field's tile */
    ISAACS_MAX_VERTICES = 16, /* of an obstacle or a footprint */
    ISAACS_MAX_ROWS = 128     /* nx + (D + 1) nu */
};

enum isaacs_axis {
    ISAACS_AXIS_PLAIN,
    ISAACS_AXIS_ANGLE, /* the model is periodic in it */
    ISAACS_AXIS_SEAMED /* an angle that the model reads in [-pi, pi], where the tube must stay */
};

/* Parts of the proof that are left out. With any of them the tube proves nothing. */
enum isaacs_omit { ISAACS_OMIT_REMAINDER = 1, ISAACS_OMIT_CLIPS = 2 };

enum isaacs_verdict {
    ISAACS_VERDICT_UNCHECKED,
    ISAACS_VERDICT_CERTIFIED,
    ISAACS_VERDICT_BAD_STATE,
    ISAACS_VERDICT_BAD_COMMAND,
    ISAACS_VERDICT_BAD_ACTOR,
    ISAACS_VERDICT_ROLLOUT_FAILS,
    ISAACS_VERDICT_SINGULAR,
    ISAACS_VERDICT_UNBOUNDED,
    ISAACS_VERDICT_TUBE_FAILS,
    ISAACS_VERDICT_NOT_FOREVER /* safe for the horizon, where safety for all time was promised */
};

enum isaacs_hazard {
    ISAACS_HAZARD_NONE,
    ISAACS_HAZARD_CONSTRAINT,
    ISAACS_HAZARD_WALL,
    ISAACS_HAZARD_OBSTACLE,
    ISAACS_HAZARD_FIELD,
    ISAACS_HAZARD_SEAM
};

/* Why a guarantee was withdrawn at this step. */
enum isaacs_notice {
    ISAACS_NOTICE_NONE,
    ISAACS_NOTICE_LEFT_TUBE,
    ISAACS_NOTICE_MISSED_PERIOD,
    ISAACS_NOTICE_OLD_STATE,
    ISAACS_NOTICE_SCENE_CHANGED,
    ISAACS_NOTICE_LARGER_ERROR,
    ISAACS_NOTICE_ENDING_LOST,
    ISAACS_NOTICE_IN_FLIGHT
};

enum isaacs_source {
    ISAACS_SOURCE_BEST_EFFORT,
    ISAACS_SOURCE_TASK,
    ISAACS_SOURCE_FALLBACK,
    ISAACS_SOURCE_TRACKING,
    ISAACS_SOURCE_BLEND
};

/* Where a certified plan ends. */
enum isaacs_ending { ISAACS_ENDING_HORIZON, ISAACS_ENDING_TARGET, ISAACS_ENDING_TERMINAL };

enum isaacs_lanes {
    ISAACS_LANES_PORTABLE,
    ISAACS_LANES_BASELINE,
    ISAACS_LANES_AVX2,
    ISAACS_LANES_AVX512
};

enum isaacs_job {
    ISAACS_JOB_STEP,    /* state, command, error, timestamp -> decision */
    ISAACS_JOB_CERTIFY, /* state, command, error -> the plan that is not held */
    ISAACS_JOB_RESET,   /* forget the plan, the clocks and the controls in flight */
    ISAACS_JOB_SCENE,   /* call after writing obstacles and obstacle_count */
    /* Stages of the last check, alone. */
    ISAACS_JOB_ROLL_OUT,
    ISAACS_JOB_LQR,
    ISAACS_JOB_TUBE,
    ISAACS_JOB_UNTESTED_TUBE,
    /* For each row of the batch. */
    ISAACS_JOB_ADVANCE,
    ISAACS_JOB_JACOBIANS,
    ISAACS_JOB_MARGIN,
    ISAACS_JOB_IN_TARGET,
    ISAACS_JOB_OBSERVE,
    ISAACS_JOB_ACT
};

typedef struct isaacs_terminal {
    int32_t present;
    const int32_t *floating; /* (nz): axes along which the set may be placed anywhere */
    const double *centre;    /* (nz) */
    const double *radius;    /* (nz): the set */
    const double *hull;      /* (nz): the radius of all that is reached from the set */
    const double *gains;     /* (nu, nz) */
} isaacs_terminal;

typedef struct isaacs_model {
    int32_t nx;
    int32_t nu;
    int32_t nd;
    int32_t nz;
    int32_t delay;
    int32_t steps;   /* n */
    int32_t columns; /* generators */
    int32_t omit;
    int32_t blend_checks;
    int32_t pose_x; /* the states that place the footprint; -1 where there is none */
    int32_t pose_y;
    int32_t pose_heading;
    int32_t wall_count;
    int32_t ray_count;
    int32_t obstacle_capacity;
    double period;
    double jitter; /* the largest deviation of a timestamp's increment from the period */
    double reach;  /* of the footprint's vertices from the pose */
    double sight;  /* clearances to obstacles saturate here */
    double ray_range;
    isaacs_program dynamics;    /* (x, u, d) -> next x, with every clip */
    isaacs_program constraints; /* x -> values that are negative in the failure set */
    isaacs_program target;      /* x -> values that are all nonnegative in the target set */
    isaacs_network actor;
    isaacs_field field;
    isaacs_terminal terminal;
    const int32_t *axes;           /* (nx) */
    const int32_t *drives;         /* (nu): the state whose rate the control is, or -1 */
    const double *control_limits;  /* (nu, 2) */
    const double *state_limits;    /* (nx, 2) */
    const double *headroom;        /* (nx + nu) */
    const double *ramp;            /* (n): the share of the headroom that is kept at each step */
    const double *rest;            /* (nu): the control for when nothing is known */
    const double *disturbance;     /* (nd) */
    const double *state_error;     /* (nx) */
    const double *state_weights;   /* (nx, nx) */
    const double *limit_weights;   /* (nx): added to Q in full where the nominal is at a limit */
    const double *final_weights;   /* (nx, nx): the cost at the end of a rollout */
    const double *control_weights; /* (nu) */
    const double *footprint;       /* (SHAPE_SIZE) */
    const double *walls;           /* (wall_count, 3): free where a x + b y >= c */
    const double *rays;            /* (ray_count, 2): unit directions in the robot's frame */
} isaacs_model;

typedef struct isaacs_outcome {
    int32_t verdict;
    int32_t step;
    int32_t hazard;
    int32_t index;
} isaacs_outcome;

/* controls[t] acts at step t, and is issued at step t - D as controls[t] + gains[t - D] (z -
 * nominal z). */
typedef struct isaacs_plan {
    isaacs_outcome outcome;
    int32_t steps;  /* of the tube */
    int32_t rolled; /* of the nominal */
    int32_t ending;
    double margin;
    double *states;   /* (n + D + 1, nx) */
    double *controls; /* (n + D, nu) */
    double *gains;    /* (n, nu, nz) */
    double *errors;   /* (n, nx): the bound on each measurement's error */
    double *lower;    /* (n + 1, nz) */
    double *upper;    /* (n + 1, nz) */
    double *anchor;   /* (nz): the centre of the terminal set where the plan ends */
} isaacs_plan;

typedef struct isaacs_decision {
    isaacs_outcome refusal; /* of the command */
    int32_t source;
    int32_t certified_steps;
    int32_t forever;
    int32_t notice;
    double *control; /* (nu) */
} isaacs_decision;

typedef struct isaacs_batch {
    int32_t count;
    const double *states;
    const double *controls;
    const double *disturbances;
    double *results;
} isaacs_batch;

typedef struct isaacs_filter {
    isaacs_model model;
    int32_t lanes;

    /* Written by the caller. */
    double timestamp; /* NaN for none */
    double *state;    /* (nx) */
    double *command;  /* (nu) */
    double *error;    /* (nx) */
    int32_t obstacle_count;
    double *obstacles; /* (obstacle_capacity, SHAPE_SIZE) */
    isaacs_batch batch;

    isaacs_decision decision;

    /* Carried from step to step. */
    isaacs_plan first;
    isaacs_plan second;
    int32_t held;     /* which plan is stored: 0 for the first */
    int32_t promised; /* whether its guarantee is in force */
    int32_t age;      /* steps since it was made */
    int32_t doubted;  /* how many of `pending` are from before a bad timestamp */
    int32_t scene_changed;
    int32_t scene_valid;
    int32_t scene_moves;
    double clock;    /* time from the obstacles' given positions to the next measurement */
    double latest;   /* timestamp */
    double *pending; /* (D, nu): the controls in flight before clipping, oldest first */
    double *bounds;  /* (obstacle_capacity, 4): boxes around the obstacles as given */

    /* Scratch. */
    int32_t hazard; /* what gave the least margin so far */
    int32_t hazard_index;
    int32_t boxed; /* set while `centre` and `radius` stand for a box, without the generators */
    int32_t near_count;
    int32_t *near;      /* (obstacle_capacity): the obstacles that can enter the window */
    double *window;     /* (4) */
    double *corners;    /* (MAX_VERTICES, 2): the footprint at the current heading */
    double *measured;   /* (nz) */
    double *calm;       /* (nd): zeros */
    double *candidates; /* (2, nu) */
    double *values;     /* (values of the longest program) */
    double *forms;      /* (those values, FORM_FIELDS) */
    double *slopes;     /* (those values, padded nx + nu + nd) */
    double *jacobians;  /* (n + D, nx, padded nx + nu): [A B] */
    double *riccati;    /* (3 nx + nu, padded nx + nu) */
    double *feedback;   /* (n + D, nu, nx) */
    double *centre;     /* (nz + nu): the zonotope over z and the control being issued */
    double *radius;     /* (nz + nu) */
    double *generators; /* (nz + nu, columns) */
    double *spare;      /* (nx + 1, columns) */
    int32_t *vacant;    /* (columns) */
    uint32_t *keys;     /* (columns) */
    float *neurons;     /* (2, widest) */
    int32_t *active;    /* (widest) */
} isaacs_filter;

#endif
