// One-time initialisation in C++, by threads that are switched out in the middle of it.

#include <pthread.h>

#include <mutex>

#include "check.h"

static int attempts;

static void run_threads(void *(*routine)(void *)) {
    pthread_t threads[6];
    for (pthread_t &thread : threads)
        OK(pthread_create(&thread, nullptr, routine, nullptr));
    for (pthread_t thread : threads)
        OK(pthread_join(thread, nullptr));
}

static int succeed_at_the_second_attempt() {
    OK(usleep(5000));
    if (ADD(attempts, 1) == 1)
        throw 1;
    return 7;
}

CASE(call_once_runs_the_callable_of_its_own_thread) {
    run_threads([](void *) -> void * {
        int calls = 0;
        for (int round = 0; round < 200000; round++) {
            std::once_flag flag;
            std::call_once(flag, [&] { calls++; });
        }
        EQUAL(calls, 200000);
        return nullptr;
    });
}

CASE(an_exception_passes_call_once_to_a_waiter) {
    run_threads([](void *) -> void * {
        static std::once_flag flag;
        pthread_t self = pthread_self();
        try {
            std::call_once(flag, [&] {
                CHECK(pthread_equal(self, pthread_self()));
                succeed_at_the_second_attempt();
            });
            EQUAL(LOAD(attempts), 2);
        } catch (int) {
        }
        return nullptr;
    });
    EQUAL(attempts, 2);
}

CASE(a_local_static_makes_latecomers_wait) {
    run_threads([](void *) -> void * {
        try {
            static int value = succeed_at_the_second_attempt();
            EQUAL(value, 7);
        } catch (int) {
        }
        return nullptr;
    });
    EQUAL(attempts, 2);
}
