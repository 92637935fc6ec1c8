/* What greenfork.h promises beyond POSIX. */

#define _GNU_SOURCE
#include <greenfork.h>
#include <pthread.h>
#include <sys/resource.h>

#include "check.h"

static gf_thread_t threads[30000];
static gf_mutex_t mutex;
static gf_cond_t cond;
static gf_sem_t sem;
static int counter;

static void *identity(void *argument) {
    return argument;
}

static void start(int count, void *(*routine)(void *)) {
    for (int index = 0; index < count; index++)
        OK(gf_create(&threads[index], NULL, routine, WORD(index)));
}

static int finish(int count) {
    int sum = 0;
    for (int index = 0; index < count; index++) {
        void *result;
        OK(gf_join(threads[index], &result));
        sum += NUMBER(result);
    }
    return sum;
}

CASE(null_pointers_are_errors) {
    EQUAL(gf_configure(NULL), EINVAL);
    EQUAL(gf_create(NULL, NULL, identity, NULL), EINVAL);
    EQUAL(gf_create(threads, NULL, NULL, NULL), EINVAL);
    EQUAL(gf_mutex_init(NULL, NULL), EINVAL);
    EQUAL(gf_mutex_lock(NULL), EINVAL);
    EQUAL(gf_mutex_timedlock(&mutex, NULL), EINVAL);
    EQUAL(gf_cond_wait(&cond, NULL), EINVAL);
    EQUAL(gf_rwlock_unlock(NULL), EINVAL);
    EQUAL(gf_sem_getvalue(&sem, NULL), EINVAL);
    EQUAL(gf_once(NULL, NULL), EINVAL);
    EQUAL(gf_dump(NULL), EINVAL);
    EQUAL(gf_getspecific(-1u), NULL);
}

CASE(stale_and_wild_handles_are_errors) {
    start(1, identity);
    gf_thread_t bad[] = {threads[0], 0, 1, 77777, -1ul, (gf_thread_t)&mutex};
    finish(1);
    start(1, identity);
    for (size_t index = 0; index < sizeof bad / sizeof *bad; index++) {
        EQUAL(gf_join(bad[index], NULL), ESRCH);
        EQUAL(gf_detach(bad[index]), ESRCH);
        EQUAL(gf_kill(bad[index], 1), ESRCH);
    }
    finish(1);
}

CASE(destroyed_and_unowned_locks_are_errors) {
    gf_rwlock_t rwlock = GF_RWLOCK_INITIALIZER;
    gf_barrier_t barrier;
    EQUAL(gf_mutex_unlock(&mutex), EPERM);
    EQUAL(gf_rwlock_unlock(&rwlock), EPERM);
    OK(gf_cond_destroy(&cond));
    EQUAL(gf_cond_signal(&cond), EINVAL);
    OK(gf_rwlock_destroy(&rwlock));
    EQUAL(gf_rwlock_rdlock(&rwlock), EINVAL);
    OK(gf_barrier_init(&barrier, NULL, 1));
    OK(gf_barrier_destroy(&barrier));
    EQUAL(gf_barrier_wait(&barrier), EINVAL);
}

CASE(the_runtime_is_configured_only_before_it_starts) {
    gf_config_t config = {1, GF_POLICY_MLFQ, 1, 1 << 20};
    gf_attr_t attr;
    size_t size;
    EQUAL(gf_configure(&config), EINVAL);
    config.time_slice_us = 1000;
    OK(gf_configure(&config));
    OK(gf_attr_init(&attr));
    OK(gf_attr_getstacksize(&attr, &size));
    EQUAL(size, 1 << 20);
    EQUAL(gf_configure(&config), EBUSY);
}

/* threads[0] is main, and each of the others joins the next in a ring. */
static void *join_next(void *index) {
    OK(gf_sem_wait(&sem));
    int error = gf_join(threads[(NUMBER(index) + 1) % 4], NULL);
    CHECK(error == 0 || error == EDEADLK);
    ADD(counter, error == 0 ? 1 : 100);
    return NULL;
}

static void check_that_one_join_failed(void) {
    EQUAL(counter, 103);
}

CASE(exactly_one_join_of_a_cycle_through_main_fails) {
    atexit(check_that_one_join_failed);
    threads[0] = gf_self();
    for (int index = 1; index < 4; index++)
        OK(gf_create(&threads[index], NULL, join_next, WORD(index)));
    for (int index = 0; index < 4; index++)
        OK(gf_sem_post(&sem));
    gf_exit(join_next(WORD(0)));
}

static void *wait_for_release(void *unused) {
    OK(gf_mutex_lock(&mutex));
    if (++counter == sizeof threads / sizeof *threads)
        OK(gf_sem_post(&sem));
    while (counter > 0)
        OK(gf_cond_wait(&cond, &mutex));
    OK(gf_mutex_unlock(&mutex));
    return unused ? WORD(1) : NULL;
}

CASE(many_threads_live_at_once) {
    start(30000, wait_for_release);
    OK(gf_sem_wait(&sem));
    OK(gf_mutex_lock(&mutex));
    EQUAL(gf_cond_destroy(&cond), EBUSY);
    counter = 0;
    OK(gf_cond_broadcast(&cond));
    OK(gf_mutex_unlock(&mutex));
    EQUAL(finish(30000), 29999);
}

static void *take_permit(void *unused) {
    OK(gf_sem_wait(&sem));
    return unused;
}

CASE(many_stacks_under_a_memory_limit_end_in_eagain) {
    struct rlimit limit = {2ul << 30, 2ul << 30};
    int count = 0, error;
    OK(setrlimit(RLIMIT_AS, &limit));
    while ((error = gf_create(&threads[count], NULL, take_permit, NULL)) == 0)
        count++;
    EQUAL(error, EAGAIN);
    CHECK(count > 100);
    for (int index = 0; index < count; index++)
        OK(gf_sem_post(&sem));
    finish(count);
}

static void *log_turns(void *index) {
    static int last = -1;
    for (int round = 0; round < 100000; round++) {
        OK(gf_mutex_lock(&mutex));
        if (round > 1)
            EQUAL(NUMBER(index), (last + 1) % 3);
        last = NUMBER(index);
        OK(gf_mutex_unlock(&mutex));
        gf_yield();
    }
    return NULL;
}

CASE(many_yields_on_one_worker_take_strict_turns) {
    const gf_config_t config = {1, 0, 0, 0};
    OK(gf_configure(&config));
    start(3, log_turns);
    gf_yield();
    finish(3);
}

/* pthread_self is declared const, so a direct call's result could be reused. */
static pthread_t (*volatile get_kernel_thread)(void) = pthread_self;

static void *yield_until_moved(void *index) {
    const pthread_t home = get_kernel_thread();
    while (!LOAD(counter)) {
        const struct timespec pause = {0, 100000};
        errno = 1000 + NUMBER(index);
        NUMBER(index) % 2 ? gf_yield() : gf_nanosleep(&pause);
        EQUAL(errno, 1000 + NUMBER(index));
        if (!pthread_equal(get_kernel_thread(), home))
            ADD(counter, 1);
    }
    return NULL;
}

CASE(threads_migrate_and_take_errno_along) {
    const gf_config_t config = {3, 0, 0, 0};
    OK(gf_configure(&config));
    start(8, yield_until_moved);
    finish(8);
}

static int pipe_ends[2];

static void *read_pipe(void *byte) {
    EQUAL(read(pipe_ends[0], byte, 1), 1);
    close(-1);
    return byte;
}

static void *write_pipe(void *unused) {
    EQUAL(write(pipe_ends[1], "x", 1), 1);
    return unused;
}

CASE(a_blocking_call_leaves_the_worker_free) {
    char byte;
    OK(pipe(pipe_ends));
    start(1, write_pipe);
    EQUAL(gf_blocking(read_pipe, &byte), &byte);
    CHECK(byte == 'x' && errno == EBADF);
    finish(1);
}

static void *count_slowly(void *unused) {
    OK(gf_preempt_disable());
    const int seen = counter;
    OK(usleep(20000));
    counter = seen + 1;
    OK(gf_preempt_enable());
    return unused;
}

CASE(a_thread_that_disables_preemption_keeps_its_worker_while_it_blocks) {
    const gf_config_t config = {1, 0, 0, 0};
    OK(gf_configure(&config));
    start(4, count_slowly);
    finish(4);
    EQUAL(counter, 4);
}

static void *sleep_with_stdout_locked(void *unused) {
    flockfile(stdout);
    OK(gf_sem_post(&sem));
    OK(usleep(30000));
    funlockfile(stdout);
    return unused;
}

CASE(a_dump_waits_for_its_stream_without_the_worker) {
    const gf_config_t config = {1, 0, 0, 0};
    OK(gf_configure(&config));
    start(1, sleep_with_stdout_locked);
    OK(gf_sem_wait(&sem));
    OK(gf_dump(stdout));
    finish(1);
}

static void count_destruction(void *amount) {
    ADD(counter, NUMBER(amount));
}

static void *act_as_outsider(void *exits) {
    gf_key_t key;
    OK(gf_key_create(&key, count_destruction));
    OK(gf_setspecific(key, WORD(1)));
    OK(gf_mutex_lock(&mutex));
    start(10, identity);
    EQUAL(finish(10), 45);
    OK(gf_mutex_unlock(&mutex));
    OK(gf_sem_post(&sem));
    if (exits)
        gf_exit(exits);
    return exits;
}

static void run_outsider(int exits, int main_calls_first) {
    pthread_t outsider;
    void *result;
    OK(pthread_create(&outsider, NULL, act_as_outsider, WORD(exits)));
    if (main_calls_first)
        OK(gf_sem_wait(&sem));
    OK(pthread_join(outsider, &result));
    EQUAL(result, exits);
}

CASE(system_threads_can_call_in) {
    gf_yield();
    run_outsider(0, 1);
    run_outsider(1, 1);
    EQUAL(counter, 2);
}

CASE(a_system_thread_can_make_the_first_call) {
    run_outsider(0, 0);
    start(1, take_permit);
    gf_exit(NULL);
}
