/* Preemption, in a plain POSIX program. */

#define _GNU_SOURCE
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>

#include "check.h"

#define THREADS 6

static volatile int turn, stop, inside;
static volatile long progress[THREADS];

static void run(void *(*routine)(void *), void (*meanwhile)(void)) {
    pthread_t threads[THREADS];
    for (int index = 0; index < THREADS; index++)
        OK(pthread_create(&threads[index], NULL, routine, WORD(index)));
    if (meanwhile)
        meanwhile();
    stop = 1;
    for (int index = 0; index < THREADS; index++)
        OK(pthread_join(threads[index], NULL));
}

/* Each step takes a preemption, which the sum in a vector register and errno have to survive. */
static void *take_turns(void *index) {
    double sum = 0;
    long steps = 0;
    errno = 1000 + NUMBER(index);
    for (int round = 0; round < 3; round++) {
        for (; turn != round * THREADS + NUMBER(index); steps++)
            sum += 0.5;
        turn++;
    }
    CHECK(sum == steps * 0.5);
    EQUAL(errno, 1000 + NUMBER(index));
    return NULL;
}

CASE(loops_with_no_call_take_turns) {
    run(take_turns, NULL);
}

static void *spin(void *index) {
    while (!stop)
        progress[NUMBER(index)]++;
    return NULL;
}

static void spin_until_all_have_run(void) {
    for (int index = 0; index < THREADS; index++)
        while (progress[index] < 20000) {
        }
}

CASE(main_is_preempted_too) {
    run(spin, spin_until_all_have_run);
}

static FILE *sink;

static void *live_in_libc(void *index) {
    for (long round = 0; !stop; round++) {
        char *volatile block = malloc(16 + round % 3000);
        errno = 0;
        fprintf(sink, "%ld %f\n", round, round * 0.1);
        free(block);
        EQUAL(errno, 0);
        progress[NUMBER(index)]++;
    }
    return NULL;
}

CASE(threads_that_live_in_malloc_and_fprintf_all_progress) {
    sink = fopen("/dev/null", "w");
    run(live_in_libc, spin_until_all_have_run);
    fclose(sink);
}

static void *stay_in_libc(void *index) {
    static char blocks[THREADS][1 << 20];
    while (!stop) {
        memset(blocks[NUMBER(index)], 1, sizeof *blocks);
        __asm__ volatile("" : : "r"(blocks) : "memory");
        progress[NUMBER(index)] += 1000;
    }
    return NULL;
}

CASE(threads_that_hardly_leave_a_library_all_progress) {
    run(stay_in_libc, spin_until_all_have_run);
}

static void *release_in_a_loop(void *index) {
    pthread_cond_t cond = PTHREAD_COND_INITIALIZER;
    sem_t sem;
    OK(sem_init(&sem, 0, 0));
    while (!stop) {
        OK(NUMBER(index) % 2 ? sem_post(&sem) : pthread_cond_signal(&cond));
        progress[NUMBER(index)]++;
    }
    return NULL;
}

CASE(loops_that_only_release_take_turns) {
    run(release_in_a_loop, spin_until_all_have_run);
}

static void poll_between_allocations(void) {
    for (int round = 0; round < 12; round++) {
        for (int step = 0; step < 100000 + round * 9000; step++) {
            void *volatile block = malloc(2000);
            free(block);
        }
        OK(poll(NULL, 0, 1 + round % 7));
    }
}

CASE(system_calls_are_not_interrupted) {
    run(spin, poll_between_allocations);
}

/* The others would get on if this were switched out. */
static void linger(void) {
    const long before = progress[0];
    for (volatile long step = 0; step < 30000000; step++) {
    }
    if (worker_count() == 1)
        EQUAL(progress[0], before);
    inside++;
}

static ssize_t write_slowly(void *cookie, const char *text, size_t length) {
    (void)cookie, (void)text;
    linger();
    return length;
}

static void handle_slowly(int signal) {
    (void)signal;
    linger();
}

static void linger_under_libc(void) {
    FILE *stream = fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_slowly});
    fputs("x", stream);
    flockfile(stream);
    linger();
    funlockfile(stream);
    fclose(stream);
    signal(SIGUSR1, handle_slowly);
    raise(SIGUSR1);
    EQUAL(inside, 3);
}

CASE(code_that_libc_calls_back_or_has_locked_is_not_preempted) {
    run(spin, linger_under_libc);
}

static void count_signal(int signal) {
    (void)signal;
    inside++;
}

CASE(the_programs_own_sigurg_handler_is_left_alone) {
    sched_yield();
    signal(SIGURG, count_signal);
    run(take_turns, NULL);
    raise(SIGURG);
    EQUAL(inside, 1);
}
