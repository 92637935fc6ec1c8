#include <compat/mthread.h>

#include "check.h"

static mthread_mutex_t mutex = MTHREAD_MUTEX_INITIALIZER;
static mthread_cond_t cond = MTHREAD_COND_INITIALIZER;
static mthread_sem_t sem;
static mthread_key_t key;
static int is_ready;

static void *answer(void *parent) {
    CHECK(!mthread_equal(mthread_self(), *(mthread_t *)parent));
    EQUAL(mthread_getspecific(key), NULL);
    OK(mthread_setspecific(key, malloc(8)));
    OK(mthread_sem_wait(&sem));
    OK(mthread_mutex_lock(&mutex));
    is_ready = 1;
    OK(mthread_cond_signal(&cond));
    OK(mthread_mutex_unlock(&mutex));
    mthread_yield();
    mthread_exit(WORD(42));
}

CASE(threads_meet_through_every_kind_of_lock) {
    mthread_t self = mthread_self(), child;
    unsigned value;
    void *result;
    OK(mthread_sem_init(&sem, 0));
    OK(mthread_key_create(&key, free));
    OK(mthread_setspecific(key, &self));
    OK(mthread_create(&child, NULL, answer, &self));
    OK(mthread_mutex_lock(&mutex));
    EQUAL(mthread_mutex_trylock(&mutex), EBUSY);
    EQUAL(mthread_sem_trywait(&sem), EAGAIN);
    OK(mthread_sem_post(&sem));
    while (!is_ready)
        OK(mthread_cond_wait(&cond, &mutex));
    OK(mthread_mutex_unlock(&mutex));
    OK(mthread_join(child, &result));
    OK(mthread_sem_post(&sem));
    OK(mthread_sem_getvalue(&sem, &value));
    CHECK(NUMBER(result) == 42 && value == 1 && mthread_getspecific(key) == &self);
    OK(mthread_sem_destroy(&sem));
}

CASE(keys_count_from_zero_and_are_reused) {
    for (unsigned expected = 0; expected < 1024; expected++) {
        OK(mthread_key_create(&key, NULL));
        EQUAL(key, expected);
    }
    OK(mthread_key_delete(17));
    OK(mthread_key_create(&key, NULL));
    EQUAL(key, 17);
}
