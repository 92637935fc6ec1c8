/* A plain POSIX program. It passes on the system's threads too, which checks the tests. */

#define _GNU_SOURCE
#include <limits.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <sys/time.h>
#include <sys/wait.h>

#include "start.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;
static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
static pthread_barrier_t barrier;
static pthread_key_t key;
static sem_t sem;
static int counter, flag;

static void *fibonacci(void *n) {
    if (NUMBER(n) < 2)
        return n;
    pthread_t left = start(fibonacci, WORD(NUMBER(n) - 1)), right = start(fibonacci, WORD(NUMBER(n) - 2));
    return WORD(finish(left) + finish(right));
}

CASE(threads_return_results) {
    EQUAL(fibonacci(WORD(10)), 55);
    EQUAL(pthread_join(pthread_self(), NULL), EDEADLK);
}

static pthread_t published;

static void *know_self(void *parent) {
    return WORD(pthread_equal(pthread_self(), published) && !pthread_equal(pthread_self(), (pthread_t)parent));
}

CASE(a_thread_knows_itself) {
    OK(pthread_create(&published, NULL, know_self, (void *)pthread_self()));
    EQUAL(finish(published), 1);
}

static void count_destruction(void *value) {
    EQUAL(pthread_getspecific(key), NULL);
    ADD(counter, 1);
    if (NUMBER(value) > 1)
        OK(pthread_setspecific(key, WORD(NUMBER(value) - 1)));
}

static int descend(int depth) {
    volatile char frame[256] = {0};
    if (depth == 0)
        pthread_exit(WORD(7));
    return depth < 0 ? 0 : descend(depth - 1) + frame[0];
}

static void *exit_deeply(void *index) {
    EQUAL(pthread_getspecific(key), NULL);
    OK(pthread_setspecific(key, WORD(2)));
    sched_yield();
    return WORD(descend(100 + NUMBER(index)));
}

CASE(exit_works_at_any_depth_and_runs_destructors) {
    OK(pthread_key_create(&key, count_destruction));
    EQUAL(run(50, exit_deeply), 50 * 7);
    EQUAL(counter, 100);
}

CASE(a_deleted_key_forgets_its_values) {
    OK(pthread_key_create(&key, NULL));
    OK(pthread_setspecific(key, &key));
    OK(pthread_key_delete(key));
    EQUAL(pthread_key_delete(key), EINVAL);
    EQUAL(pthread_setspecific(key, &key), EINVAL);
    OK(pthread_key_create(&key, NULL));
    EQUAL(pthread_getspecific(key), NULL);
    for (int made = 1; made < PTHREAD_KEYS_MAX; made++)
        OK(pthread_key_create(&key, NULL));
    EQUAL(pthread_key_create(&key, NULL), EAGAIN);
}

static void check_that_all_finished(void) {
    OK(pthread_mutex_lock(&mutex));
    EQUAL(counter, 2);
    OK(pthread_mutex_unlock(&mutex));
}

static void *join_main(void *main_thread) {
    EQUAL(finish((pthread_t)main_thread), 9);
    usleep(10000);
    ADD(counter, 1);
    return NULL;
}

CASE(main_can_exit_and_be_joined) {
    atexit(check_that_all_finished);
    OK(pthread_key_create(&key, count_destruction));
    OK(pthread_setspecific(key, WORD(1)));
    OK(pthread_detach(start(join_main, (void *)pthread_self())));
    pthread_exit(WORD(9));
}

static void *use_a_large_stack(void *unused) {
    volatile char frame[12 << 20];
    for (size_t at = sizeof frame; at > 0; at -= 4096)
        frame[at - 1] = 1;
    OK(sem_wait(&sem));
    ADD(flag, frame[4095]);
    return unused;
}

CASE(attributes_apply) {
    pthread_attr_t attr;
    pthread_t thread;
    size_t size;
    int state;
    OK(sem_init(&sem, 0, 0));
    OK(pthread_attr_init(&attr));
    EQUAL(pthread_attr_setstacksize(&attr, 1), EINVAL);
    EQUAL(pthread_attr_setdetachstate(&attr, 9), EINVAL);
    OK(pthread_attr_setscope(&attr, PTHREAD_SCOPE_SYSTEM));
    OK(pthread_attr_setstacksize(&attr, 16 << 20));
    OK(pthread_attr_setdetachstate(&attr, PTHREAD_CREATE_DETACHED));
    OK(pthread_attr_getstacksize(&attr, &size));
    OK(pthread_attr_getdetachstate(&attr, &state));
    CHECK(size == 16 << 20 && state == PTHREAD_CREATE_DETACHED);
    OK(pthread_create(&thread, &attr, use_a_large_stack, NULL));
    OK(pthread_attr_destroy(&attr));
    EQUAL(pthread_join(thread, NULL), EINVAL);
    EQUAL(pthread_detach(thread), EINVAL);
    OK(sem_post(&sem));
    while (!LOAD(flag))
        sched_yield();
}

static void *increment(void *unused) {
    for (int round = 0; round < 1000; round++) {
        OK(pthread_mutex_lock(&mutex));
        int seen = counter;
        if (round % 100 == 0)
            sched_yield();
        counter = seen + 1;
        OK(pthread_mutex_unlock(&mutex));
    }
    return unused;
}

CASE(a_mutex_excludes) {
    run(20, increment);
    EQUAL(counter, 20000);
}

static void *fail_to_lock(void *held) {
    struct timespec deadline = after_millis(CLOCK_REALTIME, 10), invalid = {0, 1000000000};
    EQUAL(pthread_mutex_trylock(held), EBUSY);
    EQUAL(pthread_mutex_timedlock(held, &invalid), EINVAL);
    EQUAL(pthread_mutex_timedlock(held, &deadline), ETIMEDOUT);
    CHECK(has_passed(CLOCK_REALTIME, deadline));
    EQUAL(pthread_mutex_unlock(held), EPERM);
    return NULL;
}

static void check_recursive(pthread_mutex_t *recursive) {
    OK(pthread_mutex_lock(recursive));
    OK(pthread_mutex_lock(recursive));
    OK(pthread_mutex_trylock(recursive));
    for (int depth = 3; depth > 0; depth--) {
        finish(start(fail_to_lock, recursive));
        OK(pthread_mutex_unlock(recursive));
    }
    EQUAL(pthread_mutex_unlock(recursive), EPERM);
}

static void check_error_checking(pthread_mutex_t *checking) {
    EQUAL(pthread_cond_wait(&cond, checking), EPERM);
    OK(pthread_mutex_lock(checking));
    EQUAL(pthread_mutex_lock(checking), EDEADLK);
    EQUAL(pthread_mutex_trylock(checking), EBUSY);
    EQUAL(pthread_mutex_destroy(checking), EBUSY);
    finish(start(fail_to_lock, checking));
    OK(pthread_mutex_unlock(checking));
    OK(pthread_mutex_destroy(checking));
    EQUAL(pthread_mutex_lock(checking), EINVAL);
}

CASE(mutex_types_behave_as_posix_says) {
    pthread_mutex_t recursive = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
    pthread_mutex_t checking = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
    pthread_mutexattr_t attr;
    int type;
    check_recursive(&recursive);
    check_error_checking(&checking);
    OK(pthread_mutexattr_init(&attr));
    EQUAL(pthread_mutexattr_settype(&attr, 99), EINVAL);
    OK(pthread_mutexattr_settype(&attr, PTHREAD_MUTEX_RECURSIVE));
    OK(pthread_mutex_init(&checking, &attr));
    check_recursive(&checking);
    OK(pthread_mutexattr_settype(&attr, PTHREAD_MUTEX_ERRORCHECK));
    OK(pthread_mutexattr_gettype(&attr, &type));
    EQUAL(type, PTHREAD_MUTEX_ERRORCHECK);
    OK(pthread_mutex_init(&recursive, &attr));
    check_error_checking(&recursive);

    struct timespec past = {1, 0};
    OK(pthread_mutex_timedlock(&mutex, &past));
    EQUAL(pthread_mutex_timedlock(&mutex, &past), ETIMEDOUT);
}

static void *take_turn(void *index) {
    for (int round = 0; round < 50; round++) {
        OK(pthread_mutex_lock(&mutex));
        while (counter % 8 != NUMBER(index))
            OK(pthread_cond_wait(&cond, &mutex));
        counter++;
        OK(pthread_cond_broadcast(&cond));
        OK(pthread_mutex_unlock(&mutex));
    }
    return NULL;
}

CASE(a_condition_variable_wakes_and_times_out) {
    run(8, take_turn);
    EQUAL(counter, 400);
    OK(pthread_mutex_lock(&mutex));
    for (clockid_t clock = CLOCK_REALTIME; clock <= CLOCK_MONOTONIC; clock++) {
        pthread_condattr_t attr;
        struct timespec deadline = after_millis(clock, 10), invalid = {0, -1};
        OK(pthread_cond_destroy(&cond));
        OK(pthread_condattr_init(&attr));
        EQUAL(pthread_condattr_setclock(&attr, CLOCK_THREAD_CPUTIME_ID), EINVAL);
        OK(pthread_condattr_setclock(&attr, clock));
        OK(pthread_cond_init(&cond, &attr));
        OK(pthread_cond_signal(&cond));
        EQUAL(pthread_cond_timedwait(&cond, &mutex, &invalid), EINVAL);
        EQUAL(pthread_cond_timedwait(&cond, &mutex, &deadline), ETIMEDOUT);
        CHECK(has_passed(clock, deadline));
        EQUAL(pthread_mutex_trylock(&mutex), EBUSY);
    }
}

static void *read_and_write(void *index) {
    for (int round = 0; round < 100; round++) {
        int writes = (round + NUMBER(index)) % 4 == 0;
        OK(writes ? pthread_rwlock_wrlock(&rwlock) : pthread_rwlock_rdlock(&rwlock));
        int seen = counter;
        sched_yield();
        EQUAL(LOAD(counter), seen);
        if (writes)
            counter++;
        OK(pthread_rwlock_unlock(&rwlock));
    }
    return NULL;
}

static void *share_but_not_write(void *unused) {
    struct timespec deadline = after_millis(CLOCK_REALTIME, 10);
    OK(pthread_rwlock_tryrdlock(&rwlock));
    OK(pthread_rwlock_unlock(&rwlock));
    EQUAL(pthread_rwlock_trywrlock(&rwlock), EBUSY);
    EQUAL(pthread_rwlock_timedwrlock(&rwlock, &deadline), ETIMEDOUT);
    return unused;
}

static void *write_once(void *unused) {
    OK(pthread_rwlock_wrlock(&rwlock));
    OK(pthread_rwlock_unlock(&rwlock));
    return unused;
}

static void *hold_for_reading(void *unused) {
    OK(pthread_rwlock_rdlock(&rwlock));
    pthread_t writer = start(write_once, NULL);
    usleep(5000);
    OK(pthread_rwlock_rdlock(&rwlock));
    OK(pthread_rwlock_unlock(&rwlock));
    OK(pthread_rwlock_unlock(&rwlock));
    finish(writer);
    return unused;
}

CASE(a_read_write_lock_shares_and_excludes) {
    run(8, read_and_write);
    EQUAL(counter, 200);
    run(1, hold_for_reading);
    OK(pthread_rwlock_rdlock(&rwlock));
    finish(start(share_but_not_write, NULL));
    OK(pthread_rwlock_unlock(&rwlock));
    OK(pthread_rwlock_wrlock(&rwlock));
    EQUAL(pthread_rwlock_wrlock(&rwlock), EDEADLK);
    EQUAL(pthread_rwlock_rdlock(&rwlock), EDEADLK);
    OK(pthread_rwlock_unlock(&rwlock));
    OK(pthread_rwlock_destroy(&rwlock));
}

static void *meet(void *unused) {
    int serial = 0;
    (void)unused;
    for (int round = 1; round <= 20; round++) {
        ADD(counter, 1);
        serial += pthread_barrier_wait(&barrier) == PTHREAD_BARRIER_SERIAL_THREAD;
        CHECK(LOAD(counter) >= round * 6);
    }
    return WORD(serial);
}

CASE(a_barrier_has_one_serial_thread_a_round) {
    EQUAL(pthread_barrier_init(&barrier, NULL, 0), EINVAL);
    OK(pthread_barrier_init(&barrier, NULL, 6));
    EQUAL(run(6, meet), 20);
    OK(pthread_barrier_destroy(&barrier));
}

static void initialise_slowly(void) {
    usleep(5000);
    counter++;
}

static void *initialise(void *unused) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    (void)unused;
    OK(pthread_once(&once, initialise_slowly));
    return WORD(counter);
}

CASE(once_makes_latecomers_wait) {
    EQUAL(run(10, initialise), 10);
}

CASE(semaphores_and_sleeps_report_through_errno) {
    struct timespec deadline = after_millis(CLOCK_REALTIME, 10), invalid = {0, -1};
    int value;
    FAILS(sem_init(&sem, 0, SEM_VALUE_MAX + 1u), EINVAL);
    OK(sem_init(&sem, 0, SEM_VALUE_MAX));
    FAILS(sem_post(&sem), EOVERFLOW);
    OK(sem_init(&sem, 0, 1));
    OK(sem_wait(&sem));
    FAILS(sem_trywait(&sem), EAGAIN);
    FAILS(sem_timedwait(&sem, &invalid), EINVAL);
    FAILS(sem_timedwait(&sem, &deadline), ETIMEDOUT);
    OK(sem_post(&sem));
    OK(sem_getvalue(&sem, &value));
    EQUAL(value, 1);
    OK(sem_destroy(&sem));
    FAILS(nanosleep(&invalid, NULL), EINVAL);
    deadline = after_millis(CLOCK_MONOTONIC, 10);
    OK(clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &deadline, NULL));
    CHECK(has_passed(CLOCK_MONOTONIC, deadline));
    OK(sleep(0));
}

static void post(int signal) {
    (void)signal;
    OK(sem_post(&sem));
}

CASE(a_signal_handler_can_post) {
    struct itimerval often = {{0, 500}, {0, 500}}, never = {{0, 0}, {0, 0}};
    OK(sem_init(&sem, 0, 0));
    signal(SIGALRM, post);
    OK(setitimer(ITIMER_REAL, &often, NULL));
    for (int taken = 0; taken < 40;)
        taken += (taken % 2 ? sem_wait(&sem) : sem_trywait(&sem)) == 0;
    OK(setitimer(ITIMER_REAL, &never, NULL));
}

static void *keep_errno(void *index) {
    for (int round = 0; round < 300; round++) {
        errno = 1000 + NUMBER(index);
        sched_yield();
        EQUAL(errno, 1000 + NUMBER(index));
        close(-1);
        sched_yield();
        EQUAL(errno, EBADF);
        errno = pthread_mutex_lock(&mutex);
        EQUAL(errno, 0);
        sched_yield();
        OK(pthread_mutex_unlock(&mutex));
    }
    return NULL;
}

CASE(errno_belongs_to_the_thread) {
    run(12, keep_errno);
}

CASE(the_child_of_a_fork_can_make_threads) {
    int status;
    EQUAL(fibonacci(WORD(5)), 5);
    usleep(2000);
    OK(pthread_mutex_lock(&mutex));
    pid_t child = fork();
    OK(pthread_mutex_unlock(&mutex));
    if (child == 0) {
        EQUAL(run(8, take_turn), 0);
        EQUAL(run(10, initialise), 4010);
        /* A leak checker would blame the child for what the parent's other kernel threads had. */
        OK(execlp("true", "true", (char *)NULL));
    }
    EQUAL(waitpid(child, &status, 0), child);
    EQUAL(status, 0);
}
