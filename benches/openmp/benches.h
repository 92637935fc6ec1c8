#pragma once

#include <stdbool.h>
#include <stdint.h>

struct sample {
    long answer;
    int64_t nanoseconds;
};

int64_t now(void);
void *checked(void *memory);
void work_serially(long steps);

// Each is called again and again, with the same arguments.
struct sample sweeps(bool is_loop, long side, long gap, long count);
struct sample time_frame(long sleep_micros, long gap_steps, long item_steps, int loop_count,
                         char **loop_lengths);
struct sample merge_sort(long length);
struct sample primes(long limit);
struct sample queens(long n);
