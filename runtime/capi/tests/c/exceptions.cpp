// What C++ keeps for each kernel thread follows a green one.

#include <pthread.h>

#include <iostream>
#include <mutex>
#include <thread>

#include "check.h"

static std::recursive_mutex mutex;

static void *rethrow(void *index) {
    for (int round = 0; round < 100; round++) {
        try {
            try {
                throw NUMBER(index);
            } catch (int) {
                std::scoped_lock outer(mutex);
                std::scoped_lock inner(mutex);
                std::this_thread::yield();
                throw;
            }
        } catch (int thrown) {
            EQUAL(thrown, NUMBER(index));
        }
    }
    return nullptr;
}

CASE(an_exception_stays_with_the_thread_that_handles_it) {
    pthread_t threads[8];
    for (int index = 0; index < 8; index++)
        OK(pthread_create(&threads[index], nullptr, rethrow, WORD(index)));
    for (pthread_t thread : threads)
        OK(pthread_join(thread, nullptr));
}
