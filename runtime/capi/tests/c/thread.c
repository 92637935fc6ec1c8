#include <compat/thread.h>

#include "check.h"

static thread_mutex_t mutex;
static int counter, handled;

static void *increment(void *result) {
    for (int round = 0; round < 100; round++) {
        OK(thread_mutex_lock(&mutex));
        int seen = counter;
        OK(thread_yield());
        counter = seen + 1;
        OK(thread_mutex_unlock(&mutex));
    }
    thread_exit(result ? thread_self() : NULL);
}

CASE(threads_lock_exit_and_are_joined) {
    thread_t first, second;
    void *result;
    FAILS(thread_create(NULL, increment, NULL), EINVAL);
    OK(thread_mutex_init(&mutex));
    OK(thread_create(&first, increment, WORD(1)));
    OK(thread_create(&second, increment, NULL));
    OK(thread_join(first, &result));
    OK(thread_join(second, NULL));
    CHECK(result == first && counter == 200);
    EQUAL(thread_join(NULL, NULL), ESRCH);
    OK(thread_mutex_destroy(&mutex));
}

static void check_one_refusal(void) {
    EQUAL(counter, 1);
}

static void *join_and_count(void *other) {
    ADD(counter, thread_join(other, NULL) == EDEADLK);
    return NULL;
}

CASE(one_of_two_threads_that_join_each_other_is_refused) {
    thread_t child;
    atexit(check_one_refusal);
    OK(thread_create(&child, join_and_count, thread_self()));
    thread_exit(join_and_count(child));
}

static void note(int number) {
    ADD(handled, number);
}

static void *serve_signals(void *unused) {
    int number;
    (void)unused;
    OK(thread_signal(3, note));
    while (LOAD(handled) == 0)
        thread_yield();
    OK(thread_sigwait(THREAD_SIGMASK(5) | THREAD_SIGMASK(32), &number));
    return WORD(number);
}

CASE(signals_are_handled_and_awaited) {
    thread_t server;
    void *result;
    OK(thread_create(&server, serve_signals, NULL));
    EQUAL(thread_kill(server, 33), EINVAL);
    EQUAL(thread_signal(0, note), EINVAL);
    EQUAL(thread_sigwait(0, NULL), EINVAL);
    OK(thread_kill(server, 3));
    while (LOAD(handled) == 0)
        thread_yield();
    OK(thread_kill(server, 32));
    OK(thread_join(server, &result));
    CHECK(NUMBER(result) == 32 && handled == 3);
    OK(thread_signal(1, note));
    OK(thread_kill(thread_self(), 1));
    EQUAL(handled, 4);
}

static void leave(int number) {
    thread_exit(WORD(number));
}

static void *yield_until_told(void *unused) {
    OK(thread_signal(9, leave));
    while (thread_yield() == 0) {
    }
    return unused;
}

CASE(a_handler_can_end_its_thread) {
    thread_t victim;
    void *result;
    OK(thread_create(&victim, yield_until_told, NULL));
    OK(thread_kill(victim, 9));
    OK(thread_join(victim, &result));
    EQUAL(result, 9);
}
