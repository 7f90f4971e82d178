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

#include "types/bodies.h"
#include "types/network.h"
#include "types/program.h"
#include "types/scan.h"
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

/* What `enclose` and `clearance` cover. */
enum isaacs_region {
    ISAACS_REGION_STATE,    /* one state */
    ISAACS_REGION_ZONOTOPE, /* the zonotope, at one sample */
    ISAACS_REGION_PERIOD,   /* every path from the zonotope before it to this one */
    ISAACS_REGION_BOX       /* a box, for all time */
};

/* What gives the controls of a rollout after its first. */
enum isaacs_law {
    ISAACS_LAW_ACTOR,
    ISAACS_LAW_DECLARED, /* the model's own fallback */
    ISAACS_LAW_SETTLE,   /* the terminal set's controller */
    ISAACS_LAW_RETURN,   /* the same, towards where the stored plan has the set */
    ISAACS_LAW_REST      /* the rest control */
};

/* The fields of one row of `ways`. */
enum isaacs_way {
    ISAACS_WAY_LAW,
    ISAACS_WAY_BRAKED, /* the stop overrides the controls that it names */
    ISAACS_WAY_FIELDS
};

/* How the terminal set is placed along one axis. */
enum isaacs_place {
    ISAACS_PLACE_FIXED,
    ISAACS_PLACE_FLOATING, /* its centre may be anywhere */
    ISAACS_PLACE_STILL     /* it holds any value, and that value never changes */
};

/* The fields of one row of `poses`: the centre, and the radii around it. */
enum isaacs_pose {
    ISAACS_POSE_X,
    ISAACS_POSE_Y,
    ISAACS_POSE_COSINE,
    ISAACS_POSE_SINE,
    ISAACS_POSE_RX,
    ISAACS_POSE_RY,
    ISAACS_POSE_TURN,
    ISAACS_POSE_FIELDS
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
    ISAACS_VERDICT_NOT_FOREVER, /* safe for the horizon, where safety for all time is wanted */
    ISAACS_VERDICT_BEYOND_LIMITS,
    ISAACS_VERDICT_DEAD_END, /* safe, but it would park the robot where it could not drive on */
    ISAACS_VERDICT_ABRUPT,   /* safe, but with less margin than smoothing keeps */
    ISAACS_VERDICT_NO_ROOM,  /* safe, but it parks where the robot may not be able to leave */
    ISAACS_VERDICT_NO_TIME   /* the step's budget left no check for it */
};

enum isaacs_hazard {
    ISAACS_HAZARD_NONE,
    ISAACS_HAZARD_CONSTRAINT,
    ISAACS_HAZARD_WALL,
    ISAACS_HAZARD_OBSTACLE,
    ISAACS_HAZARD_FIELD,
    ISAACS_HAZARD_PAIR, /* of bodies */
    ISAACS_HAZARD_SEAM,
    ISAACS_HAZARD_RETURN, /* of a scan */
    ISAACS_HAZARD_UNSEEN,
    ISAACS_HAZARD_STALE /* there is no recent scan */
};

/* Why a guarantee was withdrawn or limited at this step. */
enum isaacs_notice {
    ISAACS_NOTICE_NONE,
    ISAACS_NOTICE_LEFT_TUBE,
    ISAACS_NOTICE_MISSED_PERIOD,
    ISAACS_NOTICE_OLD_STATE,
    ISAACS_NOTICE_SCENE_CHANGED,
    ISAACS_NOTICE_LARGER_ERROR,
    ISAACS_NOTICE_ENDING_LOST,
    ISAACS_NOTICE_IN_FLIGHT,
    ISAACS_NOTICE_WRONG_UNIT,
    ISAACS_NOTICE_COARSE_CLOCK,
    ISAACS_NOTICE_SHORTENED,
    ISAACS_NOTICE_UNUSUAL_ERROR,
    ISAACS_NOTICE_CONTRADICTED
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
    ISAACS_JOB_CYCLE,   /* whether the terminal set returns into itself -> the same plan */
    ISAACS_JOB_SCAN,    /* beams -> scans */
    ISAACS_JOB_CARRY,   /* state, error, command -> boxes, sag */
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
    ISAACS_JOB_ACT,
    ISAACS_JOB_STEP_EACH /* each row has a filter of its own */
};

/* The set |frame (z - anchor)| <= 1, which u = control + gains (z - anchor) keeps returning to. */
typedef struct isaacs_terminal {
    int32_t present;
    int32_t parked; /* the law reads no measurement, and the footprint does not move */
    int32_t rows;
    int32_t cycle;         /* the steps after which it is back inside */
    const int32_t *places; /* (nz) */
    const double *centre;  /* (nz + nu): the anchor, then the control */
    const double *frame;   /* (rows, nz) */
    const double *edges;   /* (nz, nz): the inverse of the frame, unless it is parked */
    const double *hull;    /* (nx): the radius of all that is reached from the set */
    const double *gains;   /* (nu, nz) */
    const double *errors;  /* (nx): the largest error of measurement with which that holds */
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
    int32_t between_samples;
    int32_t blend_checks;
    int32_t way_count;
    int32_t policy_way; /* the one that is the bundle's own policy */
    int32_t stops;      /* whether the model declares how it stops */
    int32_t
        halts; /* whether its fallback halts it in the terminal set; the last way then persists */
    int32_t pose_x; /* the states that place the footprint; -1 where there is none */
    int32_t pose_y;
    int32_t pose_heading;
    int32_t quaternion_count;
    int32_t wall_count;
    int32_t ray_count;
    int32_t obstacle_capacity;
    double budget; /* of checks for one step; infinite for none */
    double period;
    double jitter; /* the largest deviation of a timestamp's increment from the period */
    double reach;  /* of the footprint's vertices from the pose */
    double sight;  /* clearances to obstacles saturate here */
    double ray_range;
    double easing;           /* the share of the spare margin that one step may use up; 0 for any */
    double standoff;         /* the margin that easing tends to */
    double parking_room;     /* what a parked robot needs to leave; 0 if it cannot back away */
    double map_room;         /* and so much more on a map */
    isaacs_program dynamics; /* (x, u, d) -> next x, with every clip, and then the held values */
    isaacs_program rates;    /* (x, held values) -> the derivative of x within a period */
    isaacs_program fallback; /* x -> u */
    isaacs_program constraints; /* x -> values that are negative in the failure set */
    isaacs_program target;      /* x -> values that are all nonnegative in the target set */
    isaacs_program placing;     /* x -> the points of the bodies */
    isaacs_bodies bodies;
    isaacs_network actor;
    isaacs_field field;
    isaacs_lidar lidar;
    isaacs_terminal terminal;
    const int32_t *axes;        /* (nx) */
    const int32_t *quaternions; /* (quaternion_count): the first of each one's four states */
    const int32_t *drives;      /* (nu): the state whose rate the control is, or -1 */
    const int32_t *rated;       /* (nx): whether the rates read the state */
    const int32_t *trapping; /* (nodes of the rates): whether such a state's rate needs the node */
    const int32_t *ways;     /* (way_count, WAY_FIELDS), in the order in which they are tried */
    const int32_t *brakes;   /* (nu): whether the stop names the control */
    const double *settling;  /* (nu, nx): the gains of LAW_SETTLE */
    const double *returning; /* (nu, nx): those of LAW_RETURN */
    const double
        *offsets; /* (way_count, 2): each law is shown the pose moved so far ahead, and left */
    const double *equilibrium;    /* (nx + nu): its state and its control */
    const double *leeway;         /* (nx): how far past a limit a measurement counts as noise */
    const double *stillness;      /* (nx): how little a state changes in a robot at rest */
    const double *control_limits; /* (nu, 2) */
    const double *state_limits;   /* (nx, 2) */
    const double *headroom;       /* (nx + nu) */
    const double *ramp;           /* (n): the share of the headroom that is kept at each step */
    const double *rest;          /* (nu): the stop, or else the control for when nothing is known */
    const double *disturbance;   /* (nd) */
    const double *state_error;   /* (nx) */
    const double *state_weights; /* (nx, nx) */
    const double *limit_weights; /* (nx): added to Q in full where the nominal is at a limit */
    const double *final_weights; /* (nx, nx): the cost at the end of a rollout */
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
    int32_t way;
    int32_t scanned; /* whether it was proved in the scans */
    double margin;
    double spare;     /* the seconds by which the robot may yet fall behind its patches */
    double *states;   /* (n + D + 1, nx) */
    double *controls; /* (n + D, nu) */
    double *gains;    /* (n, nu, nz) */
    double *errors;   /* (n, nx): the bound on each measurement's error */
    double *lower;    /* (n + 1, nz) */
    double *upper;    /* (n + 1, nz) */
    double *anchor;   /* (nz + nu): the terminal set's centre, placed where the plan ends */
    double *patches;  /* (n + 1, PATCH_SIZE): what that proof showed free in each period, and last
                         for the hull */
} isaacs_plan;

typedef struct isaacs_decision {
    isaacs_outcome refusal; /* of the command */
    int32_t source;
    int32_t certified_steps;
    int32_t forever;
    int32_t notice;
    double *control; /* (nu) */
} isaacs_decision;

/* The fields of one row of the results of JOB_STEP_EACH. */
enum isaacs_report {
    ISAACS_REPORT_SOURCE,
    ISAACS_REPORT_STEPS,
    ISAACS_REPORT_FOREVER,
    ISAACS_REPORT_NOTICE,
    ISAACS_REPORT_REFUSAL,    /* the four members of an isaacs_outcome */
    ISAACS_REPORT_CONTROL = 8 /* (nu) */
};

typedef struct isaacs_batch {
    int32_t count;
    const uintptr_t *filters; /* the addresses of filters for the same model */
    const double *errors;
    const double *timestamps;
    const double *states;
    const double *controls;
    const double *disturbances;
    double *results;
} isaacs_batch;

/* Times are in seconds. The obstacles' age is the time since they were where they were given. */
typedef struct isaacs_clock {
    int32_t doubted; /* how many of `pending` are from before a bad timestamp */
    int32_t stuck;   /* whether the last timestamp repeated the one before it */
    int32_t calls;   /* steps since the base */
    double age;      /* the obstacles' greatest possible age at the next measurement */
    double doubt;    /* by how much they may be younger */
    double previous; /* the last timestamp */
    double expected; /* the next, counting from the last that was on time */
    double base;     /* a timestamp, and the age and the doubt then */
    double base_age;
    double base_doubt;
    double lost; /* the time since the base that stamps which did not advance leave out */
} isaacs_clock;

/* The footprint over a region, at one end of it or at both. End 0 is the later. */
typedef struct isaacs_sweep {
    int32_t ends;
    int32_t abrupt;  /* whether the pose may hit one of its limits between the ends */
    int32_t edge;    /* of an obstacle: the one that last separated best, and is tried first */
    double swing;    /* how far the heading can be from the later centre's between them */
    double *poses;   /* (2, POSE_FIELDS) */
    double *corners; /* (2, MAX_VERTICES, 2): the vertices, turned to each end's heading */
} isaacs_sweep;

/* The stored plan's zonotope as it was last confirmed, so that the next step need not grow it anew.
 */
typedef struct isaacs_kept {
    int32_t age;        /* of the plan then; 0 for none */
    int32_t *vacant;    /* (nu + nd) */
    double *rows;       /* (4, nz): its centre, its radius, and the bounds in `boxes` */
    double *generators; /* (nz, columns) */
} isaacs_kept;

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
    isaacs_beams beams;

    isaacs_decision decision;

    /* Carried from step to step. */
    isaacs_plan first;
    isaacs_plan second;
    isaacs_kept kept;
    isaacs_clock clock;
    isaacs_scans scans;
    int32_t held;     /* which plan is stored: 0 for the first */
    int32_t promised; /* whether its guarantee is in force */
    int32_t age;      /* steps since it was made */
    int32_t blind;    /* steps in a row with no state */
    int32_t starved;  /* the last step found no plan, and its budget refused a check */
    int32_t scene_changed;
    int32_t map_changed;
    int32_t scene_valid;
    int32_t scene_moves;
    double *pending; /* (D, nu): the controls in flight before clipping, oldest first */
    double *owed;    /* (n, nx): the errors from now on that earlier promises allow for */
    double *bounds;  /* (obstacle_capacity, 4): boxes around the obstacles as given */

    /* Scratch. */
    int32_t hazard; /* what gave the least margin so far */
    int32_t hazard_index;
    int32_t region;
    int32_t endless;  /* set while only a plan that ends in the terminal set will do */
    int32_t thorough; /* set while a stored plan is proved again */
    int32_t choosy;   /* set while a stored plan stands behind, so that a dead end may be refused */
    int32_t near_count;
    int32_t denied; /* a check, in this step */
    double allowed; /* the steps of rollouts and tubes that are left of the budget */
    double reserve; /* those of them that are kept for a way out */
    double wanted;  /* the least margin that a plan must keep */
    double ample;   /* a margin is not worked out beyond this */
    isaacs_sweep sweep;
    isaacs_meeting meeting;
    int32_t *near;       /* (obstacle_capacity): the obstacles that can enter the window */
    double *window;      /* (4) */
    double *measured;    /* (nz) */
    double *calm;        /* (nd): zeros */
    double *values;      /* (values of the longest program) */
    double *forms;       /* (those values, FORM_FIELDS) */
    double *slopes;      /* (those values, padded nx + nu + nd) */
    double *ranges;      /* (values of the rates, RANGE_FIELDS) */
    float *jacobians;    /* (n + D, nx, padded nx + nu): [A B], for the gains alone */
    double *jacobian;    /* (nx, padded nx + nu): the one in use */
    double *riccati;     /* (3 nx + nu, padded nx + nu) */
    double *centre;      /* (nz + nu): the zonotope over z and the control being issued */
    double *radius;      /* (nz + nu) */
    double *generators;  /* (nz + nu, columns) */
    double *last_centre; /* the same three, one step earlier */
    double *last_radius;
    double *last_generators;
    double *sag;     /* (nx, 2): bounds on the path less its chord, between those two steps */
    double turned;   /* a bound on the heading's change between them */
    double *span;    /* (2, nx): a box around that path */
    double *boxes;   /* (2, 2, nz): lower and upper bounds at two steps, where no plan keeps them */
    double *gram;    /* (nz, nz + 1) */
    double *spare;   /* (2, columns) */
    int32_t *vacant; /* (columns) */
    uint32_t *keys;  /* (columns) */
    float *neurons;  /* (2, widest) */
    int32_t *active; /* (widest) */
} isaacs_filter;

#endif
