/* Programs that hang, each in a way that the runtime has to explain. */

#include <greenfork.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>

#include "check.h"

static sem_t never;

__attribute__((noinline)) static void wait_in_cellar(void) {
    OK(sem_wait(&never));
}

__attribute__((noinline)) static void join_in_attic(pthread_t thread) {
    OK(pthread_join(thread, NULL));
}

/* Blocks the worker until the test has seen enough, and closes the standard input. */
static void await_test(void) {
    char byte;
    EQUAL(read(STDIN_FILENO, &byte, 1), 0);
    _exit(0);
}

static void *waiter(void *unused) {
    wait_in_cellar();
    return unused;
}

static void *announcer(void *unused) {
    OK(raise(SIGQUIT));
    await_test();
    return unused;
}

/* With one worker, the announcer starts once the others wait. */
CASE(dump_on_signal) {
    pthread_t first, second;
    OK(sem_init(&never, 0, 0));
    OK(pthread_create(&first, NULL, waiter, NULL));
    OK(sched_yield());
    OK(pthread_create(&second, NULL, announcer, NULL));
    join_in_attic(first);
}

static void *blocker(void *unused) {
    OK(sem_post(&never));
    await_test();
    return unused;
}

/* With no time slices, a worker stays with a thread that blocks. So main is woken and then held up. */
CASE(stall) {
    const gf_config_t cooperative = {0, GF_POLICY_NEWCOMERS_FIRST, 0, 0};
    pthread_t thread;
    OK(gf_configure(&cooperative));
    OK(sem_init(&never, 0, 0));
    OK(pthread_create(&thread, NULL, blocker, NULL));
    wait_in_cellar();
}
