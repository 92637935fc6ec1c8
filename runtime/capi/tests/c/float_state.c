/* Each thread has its own floating-point control state, which it changes here with no import. */

#include <fpu_control.h>
#include <greenfork.h>
#include <poll.h>

#include "start.h"

enum { MODE_COUNT = 4, THREAD_COUNT = 8 };

/* A mode is a rounding direction. The odd ones also flush to zero. */
#ifdef __x86_64__
static unsigned encode_mode(int mode) {
    return mode << 13 | (mode & 1) << 15;
}

static void set_mode(int mode) {
    fpu_control_t control = _FPU_DEFAULT | mode << 10;
    _FPU_SETCW(control);
    __builtin_ia32_ldmxcsr(0x1f80 | encode_mode(mode));
}

static void check_mode(int mode) {
    fpu_control_t control;
    _FPU_GETCW(control);
    EQUAL(control, _FPU_DEFAULT | mode << 10);
    EQUAL(__builtin_ia32_stmxcsr() & ~0x3f, 0x1f80 | encode_mode(mode));
}
#else
static unsigned encode_mode(int mode) {
    return mode << 22 | (mode & 1) << 24;
}

static void set_mode(int mode) {
    _FPU_SETCW(encode_mode(mode));
}

static void check_mode(int mode) {
    fpu_control_t control;
    _FPU_GETCW(control);
    EQUAL(control, encode_mode(mode));
}
#endif

static void *check_and_change_mode(void *expected) {
    check_mode(NUMBER(expected));
    set_mode(1);
    return NULL;
}

CASE(a_joined_thread_does_not_change_the_results_of_its_joiner) {
    static volatile double left = 1e-300, right = 1e-10;
    finish(start(check_and_change_mode, WORD(0)));
    CHECK(left * right > 0);
}

CASE(a_thread_inherits_the_state_at_its_creation) {
    pthread_t threads[MODE_COUNT];
    for (int mode = 0; mode < MODE_COUNT; mode++) {
        set_mode(mode);
        threads[mode] = start(check_and_change_mode, WORD(mode));
    }
    for (int mode = 0; mode < MODE_COUNT; mode++)
        finish(threads[mode]);
    check_mode(MODE_COUNT - 1);
}

static volatile int turn;

static void *switch_in_every_way(void *index) {
    const int mode = NUMBER(index) % MODE_COUNT;
    set_mode(mode);
    for (int round = 0; round < 2; round++) {
        OK(sched_yield());
        check_mode(mode);
        OK(usleep(100));
        check_mode(mode);
        /* The worker is handed off. */
        OK(poll(NULL, 0, 20));
        OK(sched_yield());
        check_mode(mode);
        /* Only preemption lets the other threads take their turns. */
        while (turn != round * THREAD_COUNT + NUMBER(index))
            check_mode(mode);
        turn++;
    }
    return NULL;
}

CASE(the_state_survives_waits_hand_off_and_preemption) {
    run(THREAD_COUNT, switch_in_every_way);
    check_mode(0);
}

CASE(a_blocking_call_shares_the_state_of_its_caller) {
    set_mode(2);
    gf_blocking(check_and_change_mode, WORD(2));
    check_mode(1);
}

static void check_mode_in_destructor(void *expected) {
    check_mode(NUMBER(expected));
}

static void *set_mode_and_key(void *key) {
    set_mode(3);
    OK(pthread_setspecific(*(pthread_key_t *)key, WORD(3)));
    return NULL;
}

CASE(a_key_destructor_has_the_final_state_of_its_thread) {
    pthread_key_t key;
    OK(pthread_key_create(&key, check_mode_in_destructor));
    finish(start(set_mode_and_key, &key));
}
