/* The ISAACS safety filter in C99. It needs libm alone: no heap, no changing globals, no output.
 *
 * The caller owns an isaacs_filter (types.h), whose tables and buffers come from a bundle: Python
 * binds them at load, and `isaacs export --format c` writes them as constants behind a small
 * header. */
#ifndef ISAACS_H
#define ISAACS_H

#include "types.h"

/* Define ISAACS_PREFIX to link several copies of the library into one program. */
#ifndef ISAACS_PREFIX
#define ISAACS_PREFIX isaacs
#endif
#define ISAACS_PASTE(prefix, name) prefix##_##name
#define ISAACS_JOIN(prefix, name) ISAACS_PASTE(prefix, name)
#define ISAACS_NAME(name) ISAACS_JOIN(ISAACS_PREFIX, name)

/* The widest isaacs_lanes that this CPU runs. Any up to it may be stored in filter->lanes. */
int ISAACS_NAME(widest_lanes)(void);

/* Do one isaacs_job. A refused command is a result, not an error: it is in filter->decision. */
void ISAACS_NAME(run)(isaacs_filter *filter, int job);

#endif
