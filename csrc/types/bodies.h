/* Bodies that a program places, and the solids that they can hit. */
#ifndef ISAACS_TYPES_BODIES_H
#define ISAACS_TYPES_BODIES_H

#include <stdint.h>

/* The fields of a row of `obstacles` that has no vertices, and so is a solid. */
enum isaacs_solid {
    ISAACS_SOLID_KIND = 5,
    ISAACS_SOLID_RADIUS,
    ISAACS_SOLID_DEVIATION,
    ISAACS_SOLID_VELOCITY,
    ISAACS_SOLID_CENTRE = 11,
    ISAACS_SOLID_AXES = 14, /* (3, 3) */
    ISAACS_SOLID_END = 23
};

enum isaacs_kind {
    ISAACS_KIND_BOUNDED = 1, /* all within the radius of centre + [-1, 1]^3 axes */
    ISAACS_KIND_PLANE        /* all behind the centre, seen along the first axis */
};

/* The fields of one row of `parts`. */
enum isaacs_part {
    ISAACS_PART_FIRST, /* its first point */
    ISAACS_PART_LAST,  /* one past its last */
    ISAACS_PART_FLAT,  /* it lies in the plane, and so has every height */
    ISAACS_PART_MEETS,
    ISAACS_PART_FIELDS
};

/* What in the scene a body is tested against. */
enum isaacs_meets { ISAACS_MEETS_NOTHING, ISAACS_MEETS_SOLIDS, ISAACS_MEETS_ALL };

/* The fields of one row of `spots`: a point at the region's two ends, and how far it can be from
 * there along each axis. */
enum isaacs_spot { ISAACS_SPOT_ENDS, ISAACS_SPOT_HALF = 6, ISAACS_SPOT_FIELDS = 9 };

/* A body is all within its radius of the hull of its points. Point p is results 3 p to 3 p + 2 of
 * the model's `placing`. */
typedef struct isaacs_bodies {
    int32_t count;
    int32_t pair_count;
    int32_t read_count;
    int32_t spatial;      /* whether a body in space meets solids */
    int32_t meets;        /* the most that any body meets */
    const int32_t *parts; /* (count, PART_FIELDS) */
    const int32_t *pairs; /* (pair_count, 2): bodies that must not touch */
    const int32_t *reads; /* (read_count): the states that place them */
    const double *radii;  /* (count) */
} isaacs_bodies;

/* The bodies over a region, and the test of one against an obstacle or another body. */
typedef struct isaacs_meeting {
    int32_t solid_count; /* among the obstacles */
    int32_t ends;        /* of the region; end 0 is the later */
    int32_t body;
    int32_t other; /* a body, or -1 */
    int32_t flat;  /* heights do not count */
    int32_t vertex_count;
    int32_t point; /* where the last gap was least: the two points, and the end */
    int32_t other_point;
    int32_t end;
    double time;     /* the obstacles' greatest age at end 0 */
    double youngest; /* their least, in all the region */
    double rounding; /* the obstacle's own radius at that age */
    double radius;   /* that, and the radii of the bodies */
    double deviation;
    double speed;      /* a bound on the obstacle's */
    double *velocity;  /* (3) */
    double *axes;      /* (3, 3): its core is the hull of the vertices, plus [-1, 1]^3 of these */
    double *vertices;  /* (MAX_VERTICES, 3) */
    double *direction; /* (3): the best so far */
    double *spread;    /* (read_count): the radius of the part of the region that is a box */
    double *spots;     /* (points, SPOT_FIELDS) */
    double *boxes;     /* (count + 1, 6): the corners of a box around each body, and around all */
} isaacs_meeting;

#endif
