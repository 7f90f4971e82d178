/* Random calls of a filter that was exported as `robot`, with hostile numbers among ordinary ones.
 * Export a robot with a footprint for scans, or one with bodies for solids, with or without a budget.
 * Build it with the sanitizers. Its arguments are the number of calls, and perhaps a seed. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "robot.h"

static robot_filter filter;
static int hostility; /* in percent */

static double uniform(void) { return rand() / (double)RAND_MAX; }

static double number(double usual) {
    static const double odd[] = {0, NAN, INFINITY, 1e308, 1e99, 1e30, 3e9, 1e7, 1e-310, 3.141592653589793};
    if (rand() % 100 >= hostility) return usual;
    return (rand() % 2 ? 1 : -1) * (rand() % 2 ? odd[rand() % 10] : pow(10, 12 * uniform() - 6));
}

static void fill(double *values, int count, double middle, double reach) {
    for (int i = 0; i < count; i++) values[i] = number(middle + reach * (2 * uniform() - 1));
}

static robot_solid solids[ROBOT_MAX_OBSTACLES + 1];

static int some_solids(void) {
    int count = rand() % (ROBOT_MAX_OBSTACLES + 3) - 1;
    for (int o = 0; o < count; o++) {
        solids[o].is_plane = rand() % 4 == 0;
        fill(solids[o].center, 3, rand() % 4 ? 1 + o : 0.3, 0.3); /* some within an arm's reach */
        for (int axis = 0; axis < 3; axis++) fill(solids[o].axes[axis], 3, 0, 0.3);
        fill(solids[o].velocity, 3, 0, 0.2);
        solids[o].radius = number(0.1), solids[o].deviation = number(0);
    }
    return count;
}

static void replace_obstacles(void) {
    static robot_obstacle shapes[ROBOT_MAX_OBSTACLES + 1];
    int count = rand() % (ROBOT_MAX_OBSTACLES + 3) - 1;
    for (int o = 0; o < count; o++) {
        shapes[o].vertex_count = hostility ? rand() % 20 - 1 : 1 + rand() % ROBOT_MAX_VERTICES;
        for (int v = 0; v < ROBOT_MAX_VERTICES; v++) fill(shapes[o].vertices[v], 2, 1 + o, 0.3);
        fill(shapes[o].velocity, 2, 0, 0.2);
        shapes[o].radius = number(0.1), shapes[o].deviation = number(0);
    }
    if (rand() % 3) robot_set_obstacles(&filter, shapes, count);
    else robot_set_solids(&filter, shapes, rand() % 2 ? count : 0, solids, rand() % 4 ? some_solids() : 0);
}

static void add_scan(const double *state) {
    static double ranges[ROBOT_MAX_BEAMS + 1], angles[ROBOT_MAX_BEAMS + 1];
    int odd = hostility, count = rand() % 50 ? rand() % 400 - 1 : ROBOT_MAX_BEAMS + rand() % 2;
    double error[2], first = number(-3), span = number(rand() % 2 ? 6.28 : 4.7);
    robot_scan scan = {count, ranges, angles, {0}, number(5), number(0.05), number(0), rand() % 2 ? error : NULL};
    fill(scan.pose, 3, state[0], 0.2);
    fill(error, 2, 0.01, 0.01);
    fill(ranges, count, 4, 2);
    hostility = rand() % 4 ? 0 : odd; /* one odd angle refuses the scan */
    for (int i = 0; i < count; i++) angles[i] = number(first + span * i / count);
    hostility = odd;
    robot_set_scan(&filter, &scan);
}

int main(int count, char **arguments) {
    long calls = count > 1 ? atol(arguments[1]) : 1000, guaranteed[2] = {0, 0}, steps = 0;
    double state[ROBOT_STATES], error[ROBOT_STATES], command[ROBOT_CONTROLS];
    double pending[ROBOT_CONTROLS * ROBOT_DELAY_STEPS + 1];
    srand(count > 2 ? (unsigned)atol(arguments[2]) : 1);
    robot_init(&filter);
    for (long call = 0; call < calls; call++) {
        int kind = rand() % 20, scanning = call > calls / 2;
        if (rand() % 500 == 0) robot_init(&filter);
        hostility = rand() % 2 ? rand() % 40 : 0;
        fill(state, ROBOT_STATES, 0.1, 0.1), fill(command, ROBOT_CONTROLS, 0, 5);
        fill(error, ROBOT_STATES, 0.002, 0.002), fill(pending, ROBOT_CONTROLS * ROBOT_DELAY_STEPS, 0, 1);
        if (scanning && rand() % 2) add_scan(state);
        if (kind == 0) replace_obstacles();
        else if (kind == 1) robot_reset(&filter, rand() % 2 ? pending : NULL);
        else if (kind == 2) robot_certify(&filter, state, command);
        else {
            double stamp = number((double)steps++ * ROBOT_PERIOD);
            robot_decision decision = kind % 2 ? robot_step(&filter, state, command)
                                               : robot_step_at(&filter, state, command, stamp, error);
            guaranteed[scanning] += decision.certified_steps > 0;
            if (strlen(decision.reason) + strlen(decision.hazard) + strlen(decision.withdrawal) > 999) abort();
            for (int j = 0; j < ROBOT_CONTROLS; j++)
                if (!isfinite(decision.control[j])) abort();
            for (int i = 0; i < ROBOT_STATES; i++)
                if (!isfinite(state[i]) && decision.certified_steps) abort();
        }
    }
    printf("%ld calls, %ld guaranteed, and %ld more with scans\n", calls, guaranteed[0], guaranteed[1]);
    return 0;
}
