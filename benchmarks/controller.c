/* Times a report, a choice and its feedback in cell.h, and prints the nanoseconds that they take. */
#define _POSIX_C_SOURCE 199309L
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "cell.h"

/* Terminals take turns, each on a channel of its own, so that tables are read all over. */
enum { TERMINALS = 64, SLOTS = 8192, REPEATS = 9, RTT_US = 4000, REPORT_AGE_US = 8000 };

static int report_tenths_db[SLOTS][TERMINALS];
static unsigned char draws[SLOTS][TERMINALS];
static cell_state states[TERMINALS];

static double uniform(void) { return (rand() + 0.5) / (RAND_MAX + 1.0); }

static double gaussian(void) { return sqrt(-2 * log(uniform())) * cos(6.283185307 * uniform()); }

/* Rayleigh fading, at means from 5 to 25 dB and at several speeds. */
static void draw_channels(void)
{
    for (int terminal = 0; terminal < TERMINALS; ++terminal) {
        double mean_db = 5 + 20 * uniform(), memory = 1 - pow(uniform(), 3);
        double fresh = sqrt(1 - memory * memory), x = gaussian(), y = gaussian();
        for (int slot = 0; slot < SLOTS; ++slot) {
            x = memory * x + fresh * gaussian();
            y = memory * y + fresh * gaussian();
            report_tenths_db[slot][terminal] = (int)(10 * mean_db + 100 * log10((x * x + y * y) / 2));
            draws[slot][terminal] = (unsigned char)(rand() % 100);
        }
    }
}

static double now_ns(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return 1e9 * (double)time.tv_sec + (double)time.tv_nsec;
}

int main(void)
{
    double least_ns = INFINITY;
    long sum_of_indices = 0;
    draw_channels();
    for (int repeat = 0; repeat < REPEATS; ++repeat) {
        for (int terminal = 0; terminal < TERMINALS; ++terminal) cell_init(&states[terminal]);
        double start_ns = now_ns();
        for (int slot = 0; slot < SLOTS; ++slot) {
            uint32_t time_us = (uint32_t)slot * RTT_US;
            for (int terminal = 0; terminal < TERMINALS; ++terminal) {
                cell_state *state = &states[terminal];
                cell_report(state, time_us - REPORT_AGE_US, report_tenths_db[slot][terminal]);
                cell_choice choice = cell_choose(state, time_us);
                /* Three packets in ten take a second round, whose feedback is timed too. */
                int ack = draws[slot][terminal] >= 30;
                cell_feedback(state, &choice, 1, ack);
                if (!ack) cell_feedback(state, &choice, 2, 1);
                sum_of_indices += choice.index;
            }
        }
        least_ns = fmin(least_ns, (now_ns() - start_ns) / SLOTS / TERMINALS);
    }
    /* Printing the sum keeps the compiler from leaving out the work. */
    printf("%f %zu %ld\n", least_ns, sizeof(cell_state), sum_of_indices);
    return 0;
}
