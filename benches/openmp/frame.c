// The work of src/workloads/frame.rs, which explains it.

#include <stdlib.h>
#include <unistd.h>

#include "benches.h"

struct loop {
    long length;
    long *update_counts;
};

struct sample time_frame(long sleep_micros, long gap_steps, long item_steps, int loop_count,
                         char **loop_lengths) {
    static struct loop *loops;
    static long frame_count;
    if (!loops) {
        loops = checked(malloc(loop_count * sizeof *loops));
        for (int index = 0; index < loop_count; index++) {
            long length = atol(loop_lengths[index]);
            loops[index] = (struct loop){length, checked(calloc(length, sizeof(long)))};
        }
    }
    usleep(sleep_micros);
    int64_t start = now();
    for (struct loop *loop = loops; loop < loops + loop_count; loop++) {
        work_serially(gap_steps);
#pragma omp parallel for
        for (long item = 0; item < loop->length; item++) {
            work_serially(item_steps);
            loop->update_counts[item]++;
        }
    }
    struct sample sample = {0, now() - start};
    frame_count++;
    for (struct loop *loop = loops; loop < loops + loop_count; loop++)
        for (long item = 0; item < loop->length; item++)
            sample.answer += loop->update_counts[item] == frame_count;
    return sample;
}
