/* Signals end the waits of main, as POSIX says. It passes on the system's threads too. */

#define _GNU_SOURCE
#include <semaphore.h>
#include <signal.h>

#include "start.h"

static volatile sig_atomic_t caught, stop;
static pthread_t handled_by;
static sem_t sem;

static void count(int number) {
    (void)number;
    handled_by = pthread_self();
    caught++;
}

static void *spin(void *unused) {
    while (!stop) {}
    return unused;
}

/* The alarm repeats, as one may come before a wait has begun. */
static void interrupt_often(void (*handler)(int), int flags) {
    struct sigaction action = {.sa_handler = handler, .sa_flags = flags};
    OK(sigaction(SIGALRM, &action, NULL));
    for (int index = 0; index < 2; index++)
        OK(pthread_detach(start(spin, NULL)));
    ualarm(30000, 30000);
}

CASE(sleeps_end_early_and_say_what_is_left) {
    struct timespec hour = {3600, 0}, left;
    interrupt_often(count, SA_RESTART);
    CHECK(sleep(3600) > 3500);
    FAILS(nanosleep(&hour, &left), EINTR);
    CHECK(left.tv_sec > 3500 && left.tv_sec < 3600);
    EQUAL(clock_nanosleep(CLOCK_MONOTONIC, 0, &hour, NULL), EINTR);
    usleep(100000000);
    CHECK(pthread_equal(handled_by, pthread_self()));
}

CASE(other_waits_end_early) {
    struct timespec deadline = after_millis(CLOCK_REALTIME, 3600000);
    OK(sem_init(&sem, 0, 0));
    interrupt_often(count, 0);
    FAILS(usleep(100000000), EINTR);
    FAILS(sem_wait(&sem), EINTR);
    FAILS(sem_timedwait(&sem, &deadline), EINTR);
    OK(sem_post(&sem));
    OK(sem_wait(&sem));
}

static void *post_later(void *unused) {
    while (caught < 3)
        usleep(1000);
    OK(sem_post(&sem));
    return unused;
}

CASE(a_semaphore_wait_is_restarted_on_request) {
    OK(sem_init(&sem, 0, 0));
    interrupt_often(count, SA_RESTART);
    start(post_later, NULL);
    OK(sem_wait(&sem));
}

CASE(a_system_call_of_main_ends_early_after_its_worker_has_moved) {
    int ends[2];
    char byte;
    OK(pipe(ends));
    interrupt_often(count, 0);
    for (int round = 0; round < 3; round++) {
        FAILS(read(ends[0], &byte, 1), EINTR);
        sched_yield();
    }
}

static void *wait_for_ever(void *unused) {
    OK(sem_wait(&sem));
    return unused;
}

CASE(main_takes_signals_after_waiting_for_a_large_stack) {
    pthread_attr_t attr;
    pthread_t thread;
    OK(sem_init(&sem, 0, 0));
    OK(pthread_attr_init(&attr));
    OK(pthread_attr_setstacksize(&attr, 128 << 20));
    OK(pthread_create(&thread, &attr, wait_for_ever, NULL));
    interrupt_often(count, 0);
    CHECK(sleep(3600) > 0);
}

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

static void *hold_until_told(void *unused) {
    OK(pthread_mutex_lock(&mutex));
    OK(sem_post(&sem));
    while (!stop)
        usleep(20000);
    OK(pthread_mutex_unlock(&mutex));
    for (;;)
        sleep(3600);
    return unused;
}

static void lock_at_exit(void) {
    stop = 1;
    OK(pthread_mutex_lock(&mutex));
    OK(pthread_mutex_unlock(&mutex));
}

static void quit(int number) {
    exit(number - SIGALRM);
}

CASE(a_handler_can_exit_while_main_waits) {
    OK(sem_init(&sem, 0, 0));
    pthread_t thread = start(hold_until_told, NULL);
    OK(sem_wait(&sem));
    signal(SIGALRM, quit);
    atexit(lock_at_exit);
    ualarm(100000, 0);
    finish(thread);
}
