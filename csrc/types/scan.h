/* What a lidar has seen. */
#ifndef ISAACS_TYPES_SCAN_H
#define ISAACS_TYPES_SCAN_H

#include <stdint.h>

/* A stored scan has two tables of ranges: how far each sector is free, which is negative outside
 * the field of view, and its nearest return. A table goes on with the least of each fan of sectors,
 * and then with the least that is not negative. */
enum isaacs_scan_size {
    ISAACS_MAX_BEAMS = 16384,
    ISAACS_SECTORS = 512,
    ISAACS_FAN = 16,
    ISAACS_FANS = 32,
    ISAACS_TABLE = 576
};

/* The fields of one row of `views`: where a stored scan was taken from. */
enum isaacs_view {
    ISAACS_VIEW_X,
    ISAACS_VIEW_Y,
    ISAACS_VIEW_COSINE,
    ISAACS_VIEW_SINE,
    ISAACS_VIEW_SHIFT,   /* bounds the error of the position */
    ISAACS_VIEW_TURN,    /* and that of the yaw */
    ISAACS_VIEW_AGE,     /* at the next state */
    ISAACS_VIEW_FRESH,   /* no step has followed it yet */
    ISAACS_VIEW_DERIVED, /* its errors are those of that step's state */
    ISAACS_VIEW_PLACE_X, /* the pose of the first scan in this row */
    ISAACS_VIEW_PLACE_Y,
    ISAACS_VIEW_PLACE_YAW,
    ISAACS_VIEW_SIZE
};

/* A rectangle with rounded corners, by its middle, its axis and its half sides. */
enum isaacs_patch {
    ISAACS_PATCH_X,
    ISAACS_PATCH_Y,
    ISAACS_PATCH_COSINE,
    ISAACS_PATCH_SINE,
    ISAACS_PATCH_LENGTH,
    ISAACS_PATCH_WIDTH,
    ISAACS_PATCH_RADIUS,
    ISAACS_PATCH_SIZE
};

/* What is assumed of the sensor and of the world around it. */
typedef struct isaacs_lidar {
    int32_t capacity; /* of stored scans */
    int32_t blind_side_still;
    double range_error;
    double obstacle_speed;
    double timeout;
    double thinnest;
    double blind_clearance;
    const double *bearings; /* (SECTORS, 2): the unit direction of each sector's middle */
} isaacs_lidar;

/* One scan, as the caller gives it. */
typedef struct isaacs_beams {
    int32_t count;
    const double *ranges; /* (count) */
    const double *angles; /* (count): rising or falling */
    double x;
    double y;
    double yaw;
    double min_range;
    double max_range;
    double age;
    double shift; /* with `turn`, the pose's error; negative for that of the next state */
    double turn;
} isaacs_beams;

typedef struct isaacs_scans {
    int32_t in_use;   /* once a scan has been given, only what was seen is free */
    int32_t accepted; /* whether the last one was */
    int32_t started;  /* a step has followed the first one */
    int32_t count;
    int32_t period; /* of the plan, that is being tested */
    int32_t graded; /* set while it matters how far a state is in unseen space */
    int32_t *order; /* (capacity): rows, the newest first */
    double *views;  /* (capacity, VIEW_SIZE) */
    float *tables;  /* (capacity, 2, TABLE) */
    double *body;   /* (VIEW_SIZE): the measured pose, with SHIFT bounding any point's error */
} isaacs_scans;

#endif
