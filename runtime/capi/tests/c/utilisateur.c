#include <compat/ThreadUtilisateur.h>

#include "check.h"

static char order[32];

static void note(void) {
    order[strlen(order)] = '0' + ThreadId();
}

static void take_two_turns(void *unused) {
    (void)unused;
    note();
    ThreadCeder();
    note();
}

CASE(new_threads_run_next_and_the_rest_take_turns) {
    EQUAL(ThreadInit(), 1);
    for (int id = 2; id <= 4; id++)
        EQUAL(ThreadCreer(take_two_turns, NULL), id);
    for (volatile long step = 0; step < 20000000; step++) {
    }
    note();
    ThreadCeder();
    note();
    ThreadCeder();
    EQUAL(strcmp(order, "14321432"), 0);
    EQUAL(ThreadJoindre(2), 1);
    EQUAL(ThreadJoindre(1), -1);
    EQUAL(ThreadJoindre(5), -1);
}

static void sleep_a_second(void *unused) {
    (void)unused;
    ThreadDormir(1);
    note();
    ThreadQuitter();
}

static void join(void *id) {
    EQUAL(ThreadJoindre(NUMBER(id)), 1);
    note();
}

CASE(woken_threads_run_next) {
    ThreadCreer(sleep_a_second, NULL);
    ThreadCreer(join, WORD(2));
    ThreadCreer(join, WORD(2));
    ThreadCeder();
    ThreadCreer(take_two_turns, NULL);
    ThreadCeder();
    for (struct timespec due = after_millis(CLOCK_MONOTONIC, 1010); !has_passed(CLOCK_MONOTONIC, due);)
        usleep(10000);
    ThreadCeder();
    EQUAL(strcmp(order, "52345"), 0);
}
