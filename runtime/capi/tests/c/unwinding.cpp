// What C++ expects of POSIX threads. It passes on the system's threads too.

#include <future>
#include <string>

#include "start.h"

static std::string order;

struct Note {
    char letter;
    ~Note() {
        OK(usleep(100));
        order += letter;
    }
};

CASE(pthread_exit_unwinds) {
    auto body = [](void *) -> void * {
        Note outer{'c'};
        pthread_cleanup_push([](void *) { order += 'b'; }, nullptr);
        try {
            Note inner{'a'};
            pthread_exit(WORD(7));
        } catch (...) {
            throw;
        }
        pthread_cleanup_pop(0);
        return nullptr;
    };
    EQUAL(finish(start(body, nullptr)), 7);
    CHECK(order == "abc");
    atexit([] { CHECK(order == "abcabc"); });
    body(nullptr);
}

CASE(a_future_waits_for_a_thread_that_has_yet_to_start) {
    static std::promise<int> promise;
    std::future<int> future = promise.get_future();
    pthread_t thread = start([](void *) -> void * { return promise.set_value(42), nullptr; }, nullptr);
    EQUAL(future.get(), 42);
    finish(thread);
}

__attribute__((noipa)) static int after_two_sleeps(int value) {
    OK(usleep(50));
    OK(usleep(50));
    return value;
}

CASE(errno_takes_the_result_of_a_function_that_waits) {
    run(16, [](void *index) -> void * {
        for (int round = 0; round < 50; round++) {
            errno = after_two_sleeps(1000 + NUMBER(index));
            EQUAL(errno, 1000 + NUMBER(index));
        }
        return nullptr;
    });
}
