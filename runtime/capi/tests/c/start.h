/* Starting and joining POSIX threads, checked. */

#ifndef START_H
#define START_H

#include <pthread.h>

#include "check.h"

static inline pthread_t start(void *(*routine)(void *), void *argument) {
    pthread_t thread;
    OK(pthread_create(&thread, NULL, routine, argument));
    return thread;
}

static inline int finish(pthread_t thread) {
    void *result;
    OK(pthread_join(thread, &result));
    return NUMBER(result);
}

/* Runs that many threads, each given its index, and adds up their results. */
static inline int run(int count, void *(*routine)(void *)) {
    pthread_t threads[256];
    int sum = 0;
    for (int index = 0; index < count; index++)
        threads[index] = start(routine, WORD(index));
    for (int index = 0; index < count; index++)
        sum += finish(threads[index]);
    return sum;
}

#endif
