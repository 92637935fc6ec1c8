/* A pthread_attr_t has glibc's layout. GREENFORK_STACK_SIZE is 1M. */

#include <semaphore.h>
#include <signal.h>

#include "start.h"

static sem_t fired;

static void use_stack_and_post(union sigval frame_bytes) {
    volatile char frame[frame_bytes.sival_int];
    for (int index = frame_bytes.sival_int - 1; index >= 0; index -= 1024)
        frame[index] = 1;
    (void)frame;
    OK(sem_post(&fired));
}

static void run_timer_callback(pthread_attr_t *attributes, int frame_bytes) {
    struct sigevent event = {.sigev_notify = SIGEV_THREAD, .sigev_value.sival_int = frame_bytes};
    const struct itimerspec expiry = {.it_value.tv_nsec = 1000000};
    timer_t timer;
    event.sigev_notify_function = use_stack_and_post;
    event.sigev_notify_attributes = attributes;
    OK(sem_init(&fired, 0, 0));
    OK(timer_create(CLOCK_MONOTONIC, &event, &timer));
    OK(timer_settime(timer, 0, &expiry, NULL));
    OK(sem_wait(&fired));
}

CASE(a_timer_callback_runs_with_attributes_in_reused_memory) {
    pthread_attr_t attributes;
    memset(&attributes, 0x55, sizeof attributes);
    OK(pthread_attr_init(&attributes));
    run_timer_callback(&attributes, 4096);
}

CASE(a_timer_callback_gets_the_requested_stack) {
    pthread_attr_t attributes;
    OK(pthread_attr_init(&attributes));
    OK(pthread_attr_setstacksize(&attributes, 64 << 20));
    run_timer_callback(&attributes, 16 << 20);
}

CASE(the_default_size_is_the_setting_and_destroyed_attributes_are_invalid) {
    pthread_attr_t attributes;
    pthread_t thread;
    size_t bytes;
    OK(pthread_attr_init(&attributes));
    OK(pthread_attr_getstacksize(&attributes, &bytes));
    EQUAL(bytes, 1 << 20);
    OK(pthread_attr_destroy(&attributes));
    EQUAL(pthread_attr_getstacksize(&attributes, &bytes), EINVAL);
    EQUAL(pthread_create(&thread, &attributes, (void *(*)(void *))strdup, NULL), EINVAL);
    EQUAL(pthread_attr_destroy(&attributes), EINVAL);
}
