/* The threads of C11. It passes on the system's threads too. */

#include <threads.h>

#include "check.h"

static mtx_t mutex;
static cnd_t cond;
static tss_t key;
static int turn, initialised, destroyed;

static void initialise(void) {
    OK(thrd_sleep(&(struct timespec){0, 2000000}, NULL));
    initialised++;
}

static void destroy(void *amount) {
    ADD(destroyed, NUMBER(amount));
}

static int take_turns(void *index) {
    static once_flag once = ONCE_FLAG_INIT;
    call_once(&once, initialise);
    EQUAL(tss_set(key, index), thrd_success);
    for (int round = 0; round < 20; round++) {
        EQUAL(mtx_lock(&mutex), thrd_success);
        while (turn % 4 != NUMBER(index))
            EQUAL(cnd_wait(&cond, &mutex), thrd_success);
        turn++;
        EQUAL(cnd_broadcast(&cond), thrd_success);
        EQUAL(mtx_unlock(&mutex), thrd_success);
        thrd_yield();
    }
    EQUAL(tss_get(key), index);
    if (NUMBER(index) % 2)
        thrd_exit(-NUMBER(index));
    return -NUMBER(index);
}

CASE(threads_lock_wait_and_return) {
    thrd_t threads[4];
    int result;
    EQUAL(mtx_init(&mutex, mtx_plain), thrd_success);
    EQUAL(cnd_init(&cond), thrd_success);
    EQUAL(tss_create(&key, destroy), thrd_success);
    for (int index = 0; index < 4; index++)
        EQUAL(thrd_create(&threads[index], take_turns, WORD(index)), thrd_success);
    for (int index = 0; index < 4; index++) {
        CHECK(!thrd_equal(threads[index], thrd_current()));
        EQUAL(thrd_join(threads[index], &result), thrd_success);
        EQUAL(result, -index);
    }
    CHECK(turn == 80 && initialised == 1 && destroyed == 6);
    tss_delete(key);
    cnd_destroy(&cond);
    mtx_destroy(&mutex);
}

static int fail_to_lock(void *unused) {
    struct timespec deadline = after_millis(CLOCK_REALTIME, 5);
    (void)unused;
    EQUAL(mtx_trylock(&mutex), thrd_busy);
    return mtx_timedlock(&mutex, &deadline);
}

CASE(locks_recurse_and_time_out) {
    struct timespec deadline = after_millis(CLOCK_REALTIME, 5);
    thrd_t thread;
    int result;
    EQUAL(mtx_init(&mutex, mtx_timed | mtx_recursive), thrd_success);
    EQUAL(cnd_init(&cond), thrd_success);
    EQUAL(mtx_lock(&mutex), thrd_success);
    EQUAL(cnd_timedwait(&cond, &mutex, &deadline), thrd_timedout);
    EQUAL(mtx_lock(&mutex), thrd_success);
    EQUAL(thrd_create(&thread, fail_to_lock, NULL), thrd_success);
    EQUAL(thrd_join(thread, &result), thrd_success);
    EQUAL(result, thrd_timedout);
    CHECK(thrd_sleep(&(struct timespec){0, -1}, NULL) < -1);
}
