/* Steps a rover that was exported as `robot` through a file of states, commands, angles and ranges. */
#include <stdio.h>

#include "robot.h"

enum { BEAMS = 271 };
static robot_filter filter;

int main(int count, char **arguments) {
    struct {
        double state[ROBOT_STATES], command[ROBOT_CONTROLS], angles[BEAMS], ranges[BEAMS];
    } row;
    FILE *file = fopen(arguments[count - 1], "rb");
    robot_init(&filter);
    while (file && fread(&row, sizeof row, 1, file)) {
        robot_scan scan = {.count = BEAMS, .ranges = row.ranges, .angles = row.angles, .max_range = 5};
        for (int i = 0; i < 3; i++) scan.pose[i] = row.state[i];
        if (robot_set_scan(&filter, &scan)) return 1;
        robot_decision decision = robot_step(&filter, row.state, row.command);
        printf("%.3f %d\n", decision.control[0], decision.certified_steps);
    }
    return 0;
}
