/* Replays recorded drives through a filter that was exported as `robot`, and prints for each step its
 * instructions, its source and its certified steps. Under QEMU's -icount, SysTick counts instructions. */
#include <stdint.h>
#include <stdio.h>

#include "drives.h"
#include "robot.h"

enum { CONTROL, RELOAD, CURRENT, TOP = 0xFFFFFF, LOOPS = 1000000 };
static volatile uint32_t *const systick = (volatile uint32_t *)0xE000E010;
static robot_filter filter;

static uint32_t ticks_since(uint32_t start) { return (start - systick[CURRENT]) & TOP; }

static double instructions_per_tick(void) {
    uint32_t left = LOOPS, start = systick[CURRENT];
    __asm volatile("1: subs %0, #1\n bne 1b" : "+r"(left) : : "cc");
    return 2.0 * LOOPS / ticks_since(start);
}

int main(void) {
    systick[RELOAD] = TOP;
    systick[CURRENT] = 0;
    systick[CONTROL] = 5; /* on, from the processor's clock */
    robot_init(&filter);
    double scale = instructions_per_tick();
    for (unsigned t = 0; t < sizeof resets / sizeof *resets; t++) {
        if (resets[t]) robot_reset(&filter, NULL);
        uint32_t start = systick[CURRENT];
        robot_decision decision =
            robot_step(&filter, states + t * ROBOT_STATES, commands + t * ROBOT_CONTROLS);
        unsigned long count = (unsigned long)(scale * ticks_since(start));
        printf("%lu %d %d\n", count, (int)decision.source, decision.certified_steps);
    }
    return 0;
}
