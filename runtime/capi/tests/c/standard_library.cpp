// The threads of C++, which its library makes itself.

#include <condition_variable>
#include <future>
#include <mutex>
#include <thread>

#include "check.h"

CASE(a_thread_has_one_id_and_can_wait_for_a_condition) {
    std::mutex mutex;
    std::condition_variable changed;
    std::thread::id inside;
    std::unique_lock<std::mutex> held(mutex);
    std::thread thread([&] {
        std::lock_guard<std::mutex> guard(mutex);
        inside = std::this_thread::get_id();
        changed.notify_one();
    });
    changed.wait(held, [&] { return inside != std::thread::id(); });
    CHECK(inside == thread.get_id());
    thread.join();
    EQUAL(std::async(std::launch::async, [] { return 42; }).get(), 42);
}

CASE(the_process_ends_after_its_threads_have_met_at_a_static) {
    for (int index = 0; index < 2; index++)
        std::thread([] {
            static int value = usleep(50000) + 7;
            EQUAL(value, 7);
        }).detach();
    pthread_exit(nullptr);
}
