// Thread-local variables behave as on the system's threads, through either interface.

#ifdef NATIVE
#include <greenfork.h>
#define API(name) gf_##name
#else
#include <pthread.h>
#define API(name) pthread_##name
#endif

#include <set>

#include "check.h"

static __thread int number = 5;
static API(barrier_t) barrier;
static API(mutex_t) mutex;
static int made, destroyed;

struct Counted {
    int uses = 0;
    Counted() { ADD(made, 1); }
    ~Counted() {
        OK(API(mutex_lock)(&mutex));
        destroyed += uses;
        OK(API(mutex_unlock)(&mutex));
    }
};

static thread_local Counted counted;

static void *use_locals(void *index) {
    int *const address = &number;
    EQUAL(number, 5);
    number = NUMBER(index);
    counted.uses++;
    API(barrier_wait)(&barrier);
    CHECK(address == &number && number == NUMBER(index));
    if (number % 2)
        API(exit)(address);
    return address;
}

CASE(each_thread_has_its_own_from_its_start_to_its_join) {
    OK(API(barrier_init)(&barrier, nullptr, 8));
    number = -1;
    for (int wave = 1; wave <= 3; wave++) {
        unsigned long threads[8];
        std::set<void *> addresses;
        for (int index = 0; index < 8; index++)
            OK(API(create)(&threads[index], nullptr, use_locals, WORD(index)));
        for (unsigned long thread : threads) {
            void *address;
            OK(API(join)(thread, &address));
            addresses.insert(address);
        }
        CHECK(addresses.size() == 8 && made == wave * 8 && destroyed == made && number == -1);
    }
}
