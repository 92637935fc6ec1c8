/* A thread that blocks in a system call holds up no other. */

#include <dirent.h>

#include "start.h"

enum { THREADS = 8 };

static int ends[2];
static pthread_barrier_t barrier;

static void *sleep_and_report(void *unused) {
    OK(usleep(30000));
    EQUAL(write(ends[1], "", 1), 1);
    return unused;
}

static void *compute_and_report(void *unused) {
    pthread_barrier_wait(&barrier);
    struct timespec end = after_millis(CLOCK_MONOTONIC, 60);
    while (!has_passed(CLOCK_MONOTONIC, end))
        for (volatile int step = 0; step < 10000; step++) {}
    EQUAL(write(ends[1], "", 1), 1);
    return unused;
}

static void start_all(void *(*routine)(void *)) {
    pthread_t thread;
    OK(pipe(ends));
    for (int index = 0; index < THREADS; index++)
        OK(pthread_create(&thread, NULL, routine, NULL));
}

static void read_reports(void) {
    char report;
    for (int index = 0; index < THREADS; index++)
        EQUAL(read(ends[0], &report, 1), 1);
}

CASE(sleepers_on_a_blocked_worker_wake) {
    start_all(sleep_and_report);
    OK(usleep(2000));
    read_reports();
}

CASE(threads_passed_to_a_blocked_worker_finish) {
    OK(pthread_barrier_init(&barrier, NULL, THREADS));
    start_all(compute_and_report);
    read_reports();
}

static int kernel_threads(void) {
    DIR *tasks = opendir("/proc/self/task");
    int count = -2;
    while (readdir(tasks))
        count++;
    closedir(tasks);
    return count;
}

static int started;

static void *read_a_byte(void *index) {
    char byte;
    errno = 1000 + NUMBER(index);
    ADD(started, 1);
    EQUAL(read(ends[0], &byte, 1), 1);
    sched_yield();
    EQUAL(errno, 1000 + NUMBER(index));
    return NULL;
}

CASE(any_number_block_and_their_kernel_threads_end_afterwards) {
    static const char bytes[100];
    pthread_t readers[sizeof bytes];
    OK(pipe(ends));
    for (size_t index = 0; index < sizeof bytes; index++)
        readers[index] = start(read_a_byte, WORD(index));
    while (LOAD(started) < (int)sizeof bytes)
        OK(usleep(1000));
    CHECK(kernel_threads() >= (int)sizeof bytes);
    EQUAL(write(ends[1], bytes, sizeof bytes), sizeof bytes);
    for (size_t index = 0; index < sizeof bytes; index++)
        finish(readers[index]);
    /* The others are the first kernel thread and the ticker. */
    while (kernel_threads() > worker_count() + 2)
        OK(usleep(50000));
}

static int back[2];

static void *echo(void *unused) {
    char byte;
    while (read(ends[0], &byte, 1) == 1) {
        sched_yield();
        EQUAL(write(back[1], &byte, 1), 1);
    }
    return unused;
}

CASE(main_and_a_thread_block_in_turn) {
    OK(pipe(ends));
    OK(pipe(back));
    pthread_t thread = start(echo, NULL);
    for (char sent = 0, received; sent < 100; sent++) {
        EQUAL(write(ends[1], &sent, 1), 1);
        EQUAL(read(back[0], &received, 1), 1);
        EQUAL(received, sent);
        sched_yield();
    }
    OK(close(ends[1]));
    finish(thread);
}

static int computing;

static void *block_and_then_compute(void *index) {
    FILE *own = fopen("/dev/null", "w");
    read_a_byte(index);
    for (int round = 0; round < 2000; round++) {
        /* A thread that holds a stream is not preempted. */
        flockfile(own);
        CHECK(ADD(computing, 1) <= worker_count());
        for (volatile int step = 0; step < 1000; step++) {}
        ADD(computing, -1);
        funlockfile(own);
        sched_yield();
    }
    return WORD(fclose(own));
}

CASE(threads_that_were_blocked_share_the_workers_again) {
    static const char bytes[THREADS];
    pthread_t threads[THREADS];
    OK(pipe(ends));
    for (int index = 0; index < THREADS; index++)
        threads[index] = start(block_and_then_compute, WORD(index));
    while (LOAD(started) < THREADS)
        OK(usleep(1000));
    EQUAL(write(ends[1], bytes, THREADS), THREADS);
    for (int index = 0; index < THREADS; index++)
        finish(threads[index]);
}
