/* What can be hit. */
#ifndef ISAACS_TYPES_WORLD_H
#define ISAACS_TYPES_WORLD_H

#include <stdint.h>

/* The fields of one row of `obstacles` and of `footprint`. */
enum isaacs_shape {
    ISAACS_SHAPE_COUNT,
    ISAACS_SHAPE_RADIUS,
    ISAACS_SHAPE_VX,
    ISAACS_SHAPE_VY,
    ISAACS_SHAPE_DEVIATION,
    ISAACS_SHAPE_VERTICES, /* x, y, x, y, ..., counter-clockwise */
    ISAACS_SHAPE_SIZE = 37
};

/* Lower bounds on the distance to occupied space, at the nodes of a grid that is stored in tiles.
 */
typedef struct isaacs_field {
    int32_t columns;
    int32_t rows;
    double x;
    double y;
    double cosine;
    double sine;
    double resolution;
    double quantum;       /* metres per stored unit */
    const int32_t *index; /* (rows, columns): which tile */
    const int16_t *tiles; /* (tiles, TILE + 1, TILE + 1) */
} isaacs_field;

#endif
