/* More of POSIX, as green threads serve it. It passes on the system's threads too. */

#define _GNU_SOURCE
#include <ctype.h>
#include <pthread.h>
#include <semaphore.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include "start.h"

static pthread_key_t key;
static pthread_spinlock_t spin;
static sem_t sem;
static char order[8];
static int counter;

static void note(void *letter) {
    order[strlen(order)] = NUMBER(letter);
}

__attribute__((noinline)) static void exit_under_a_handler(void) {
    pthread_cleanup_push(note, WORD('b'));
    sched_yield();
    pthread_exit(WORD(7));
    pthread_cleanup_pop(0);
}

static void *push_and_exit(void *unused) {
    OK(pthread_setspecific(key, WORD('d')));
    pthread_cleanup_push(note, WORD('c'));
    pthread_cleanup_push(note, WORD('x'));
    pthread_cleanup_pop(0);
    pthread_cleanup_push(note, WORD('a'));
    pthread_cleanup_pop(1);
    exit_under_a_handler();
    pthread_cleanup_pop(0);
    return unused;
}

CASE(cleanup_handlers_run_innermost_first_and_before_keys) {
    OK(pthread_key_create(&key, note));
    EQUAL(finish(start(push_and_exit, NULL)), 7);
    EQUAL(strcmp(order, "abcd"), 0);
}

static void check_order(void) {
    EQUAL(strcmp(order, "abcd"), 0);
}

CASE(main_has_cleanup_handlers_too) {
    OK(pthread_key_create(&key, note));
    atexit(check_order);
    push_and_exit(NULL);
}

static void *set_cancellation(void *unused) {
    int old;
    OK(pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &old));
    EQUAL(old, PTHREAD_CANCEL_ENABLE);
    OK(pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, &old));
    EQUAL(old, PTHREAD_CANCEL_DEFERRED);
    sched_yield();
    OK(pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &old));
    EQUAL(old, PTHREAD_CANCEL_DISABLE);
    EQUAL(pthread_setcancelstate(9, NULL), EINVAL);
    pthread_testcancel();
    return unused;
}

CASE(the_settings_of_cancellation_belong_to_the_thread) {
    run(4, set_cancellation);
    run(4, set_cancellation);
}

static void *count_under_spin_lock(void *unused) {
    for (int round = 0; round < 20; round++) {
        OK(pthread_spin_lock(&spin));
        int seen = counter;
        sched_yield();
        counter = seen + 1;
        OK(pthread_spin_unlock(&spin));
    }
    return unused;
}

CASE(a_spinner_lets_the_holder_run) {
    OK(pthread_spin_init(&spin, PTHREAD_PROCESS_PRIVATE));
    run(4, count_under_spin_lock);
    EQUAL(counter, 80);
}

static void *take_permit(void *result) {
    OK(sem_wait(&sem));
    return result;
}

CASE(threads_have_names) {
    char name[16];
    OK(sem_init(&sem, 0, 0));
    pthread_t thread = start(take_permit, NULL);
    OK(pthread_getname_np(thread, name, sizeof name));
    CHECK(name[0] != 0);
    OK(pthread_setname_np(thread, "fifteen-letters"));
    EQUAL(pthread_setname_np(thread, "sixteen--letters"), ERANGE);
    OK(pthread_setname_np(pthread_self(), "first"));
    EQUAL(pthread_getname_np(thread, name, 8), ERANGE);
    OK(pthread_getname_np(thread, name, sizeof name));
    EQUAL(strcmp(name, "fifteen-letters"), 0);
    OK(sem_post(&sem));
    finish(thread);
}

CASE(a_join_can_give_up) {
    struct timespec deadline = after_millis(CLOCK_REALTIME, 10);
    void *result;
    OK(sem_init(&sem, 0, 0));
    pthread_t thread = start(take_permit, WORD(5));
    EQUAL(pthread_tryjoin_np(thread, &result), EBUSY);
    EQUAL(pthread_timedjoin_np(thread, &result, &deadline), ETIMEDOUT);
    CHECK(has_passed(CLOCK_REALTIME, deadline));
    OK(sem_post(&sem));
    deadline = after_millis(CLOCK_MONOTONIC, 20000);
    OK(pthread_clockjoin_np(thread, &result, CLOCK_MONOTONIC, &deadline));
    EQUAL(result, 5);
}

static void *check_own_stack(void *least) {
    pthread_attr_t attr;
    size_t size;
    void *low;
    OK(pthread_getattr_np(pthread_self(), &attr));
    OK(pthread_attr_getstack(&attr, &low, &size));
    CHECK(size >= (size_t)least && (size_t)((char *)&attr - (char *)low) < size);
    OK(pthread_attr_destroy(&attr));
    return NULL;
}

CASE(a_thread_can_find_its_stack) {
    pthread_attr_t attr;
    pthread_t thread;
    size_t size;
    OK(pthread_attr_init(&attr));
    OK(pthread_attr_getguardsize(&attr, &size));
    EQUAL(size, sysconf(_SC_PAGESIZE));
    OK(pthread_attr_setguardsize(&attr, 0));
    OK(pthread_attr_getguardsize(&attr, &size));
    EQUAL(size, 0);
    OK(pthread_attr_setstacksize(&attr, 1 << 20));
    OK(pthread_create(&thread, &attr, check_own_stack, WORD(1 << 20)));
    finish(thread);
    check_own_stack(NULL);
}

static void *wait_on(void *shared) {
    OK(sem_wait(shared));
    return NULL;
}

CASE(a_semaphore_can_be_shared_with_a_child) {
    sem_t *shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    int status;
    OK(sem_init(shared, 1, 0));
    FAILS(sem_trywait(shared), EAGAIN);
    pthread_t waiter = start(wait_on, shared);
    OK(usleep(20000));
    pid_t child = fork();
    if (child == 0) {
        OK(sem_post(shared));
        OK(execlp("true", "true", (char *)NULL));
    }
    finish(waiter);
    EQUAL(waitpid(child, &status, 0), child);
    OK(sem_destroy(shared));
}

static long cpu_millis(clockid_t clock) {
    struct timespec time = after_millis(clock, 0);
    return time.tv_sec * 1000 + time.tv_nsec / 1000000;
}

static void *burn_and_then_ask(void *unused) {
    const long end = cpu_millis(CLOCK_PROCESS_CPUTIME_ID) + 200;
    (void)unused;
    while (cpu_millis(CLOCK_PROCESS_CPUTIME_ID) < end)
        for (volatile int step = 0; step < 100000; step++) {}
    ADD(counter, 1);
    return WORD(cpu_millis(CLOCK_THREAD_CPUTIME_ID));
}

static void *sleep_between_readings(void *unused) {
    const long first = cpu_millis(CLOCK_THREAD_CPUTIME_ID);
    (void)unused;
    while (!LOAD(counter))
        OK(usleep(20000));
    return WORD(cpu_millis(CLOCK_THREAD_CPUTIME_ID) - first);
}

CASE(the_cpu_clock_belongs_to_the_thread) {
    pthread_t sleeper = start(sleep_between_readings, NULL);
    const int burnt = finish(start(burn_and_then_ask, NULL)), slept = finish(sleeper);
    CHECK(burnt >= 100 && slept >= 0 && slept < burnt / 2);
}

__attribute__((noipa)) static int after_two_sleeps(int value) {
    OK(usleep(50));
    OK(usleep(50));
    return value;
}

static void *assign_errno(void *index) {
    for (int round = 0; round < 100; round++) {
        errno = after_two_sleeps(1000 + NUMBER(index));
        EQUAL(errno, 1000 + NUMBER(index));
        EQUAL(toupper('a' + after_two_sleeps(0)), 'A');
    }
    return NULL;
}

CASE(errno_takes_the_result_of_a_function_that_waits) {
    run(16, assign_errno);
}
