/* What the system ties to a kernel thread: stream locks, signal handlers and fork. */

#include <pthread.h>
#include <signal.h>
#include <sys/wait.h>

#include "check.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static int steps;

static void *wait_with_a_stream_locked(void *unused) {
    flockfile(stdout);
    ADD(steps, 1);
    OK(pthread_mutex_lock(&mutex));
    OK(fflush(stdout));
    OK(pthread_mutex_unlock(&mutex));
    funlockfile(stdout);
    return unused;
}

CASE(a_thread_keeps_a_stream_across_a_wait) {
    pthread_t thread;
    OK(pthread_mutex_lock(&mutex));
    OK(pthread_create(&thread, NULL, wait_with_a_stream_locked, NULL));
    while (!LOAD(steps)) {}
    struct timespec parked = after_millis(CLOCK_MONOTONIC, 10);
    while (!has_passed(CLOCK_MONOTONIC, parked)) {}
    OK(pthread_mutex_unlock(&mutex));
    OK(pthread_join(thread, NULL));
}

static void *print_a_line(void *stream) {
    flockfile(stream);
    for (int column = 0; column < 3; column++) {
        EQUAL(ADD(steps, 1) % 3, (column + 1) % 3);
        OK(usleep(200));
    }
    funlockfile(stream);
    return NULL;
}

CASE(a_locked_stream_excludes_other_threads_across_a_wait) {
    pthread_t threads[4];
    for (int index = 0; index < 4; index++)
        OK(pthread_create(&threads[index], NULL, print_a_line, stdout));
    for (int index = 0; index < 4; index++)
        OK(pthread_join(threads[index], NULL));
}

static void call_the_library(int number) {
    struct timespec moment = {0, 1000};
    (void)number;
    CHECK(pthread_self() != 0);
    OK(sleep(0));
    OK(usleep(1));
    OK(nanosleep(&moment, NULL));
    OK(pthread_mutex_lock(&mutex));
    OK(pthread_mutex_unlock(&mutex));
    ADD(steps, 1);
}

CASE(a_handler_on_an_idle_worker_can_call) {
    OK(usleep(1));
    signal(SIGALRM, call_the_library);
    ualarm(20000, 0);
    while (!LOAD(steps))
        OK(usleep(60000));
}

static void *fork_and_return(void *calls_again) {
    int status;
    pid_t child = fork();
    if (child == 0) {
        if (calls_again)
            OK(usleep(1));
        return NULL;
    }
    EQUAL(waitpid(child, &status, 0), child);
    EQUAL(status, 0);
    return NULL;
}

CASE(a_child_exits_when_its_thread_returns) {
    pid_t parent = getpid();
    for (int calls_again = 0; calls_again < 2; calls_again++) {
        pthread_t thread;
        /* The workers have to be out of the library at the fork. */
        OK(usleep(50000));
        OK(pthread_create(&thread, NULL, fork_and_return, WORD(calls_again)));
        OK(pthread_join(thread, NULL));
        EQUAL(getpid(), parent);
    }
}
