#include <pthread.h>

#include <compat/rpthread.h>

#include "check.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static volatile int turn;

static void *take_turn(void *index) {
    while (turn != NUMBER(index)) {
    }
    EQUAL(pthread_mutex_unlock(&mutex), -1);
    turn++;
    rpthread_yield();
    pthread_exit(index);
}

CASE(renamed_calls_preempt_and_report_misuse) {
    pthread_t threads[4];
    EQUAL(sizeof(pthread_t), 4);
    OK(pthread_mutex_init(&mutex, NULL));
    OK(pthread_mutex_lock(&mutex));
    EQUAL(pthread_mutex_destroy(&mutex), -1);
    for (int index = 3; index >= 0; index--)
        OK(pthread_create(&threads[index], NULL, take_turn, WORD(index)));
    for (int index = 3; index >= 0; index--) {
        void *result;
        OK(pthread_join(threads[index], &result));
        EQUAL(result, index);
        EQUAL(pthread_join(threads[index], NULL), -1);
    }
    EQUAL(pthread_join(0, NULL), -1);
    EQUAL(pthread_join(9999, NULL), -1);
    OK(pthread_mutex_unlock(&mutex));
    OK(pthread_mutex_destroy(&mutex));
}
