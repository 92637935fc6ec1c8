/* The thread_ interface. Except for thread_create, a call returns 0 or an error number. */

#ifndef GREENFORK_COMPAT_THREAD_H
#define GREENFORK_COMPAT_THREAD_H

#include "../greenfork.h"

typedef void *thread_t;
typedef gf_mutex_t thread_mutex_t;

/* The bit for signal 1 to 32 in the mask of thread_sigwait. */
#define THREAD_SIGMASK(number) GF_SIGMASK(number)

static __inline__ thread_t thread_self(void) {
    return (thread_t)gf_self();
}

/* Returns 0, or -1 with errno set. */
static __inline__ int thread_create(thread_t *thread, void *(*routine)(void *), void *argument) {
    /* The library stores the handle before the thread can run, and the two types have one size. */
    int error = gf_create((gf_thread_t *)(void *)thread, NULL, routine, argument);
    return error == 0 ? 0 : (errno = error, -1);
}

static __inline__ int thread_yield(void) {
    return gf_yield();
}

/* result may be null. The join that closes a cycle gets EDEADLK. */
static __inline__ int thread_join(thread_t thread, void **result) {
    return gf_join((gf_thread_t)thread, result);
}

static __inline__ __attribute__((__noreturn__)) void thread_exit(void *result) {
    gf_exit(result);
}

/* The mutex checks for errors: locking it twice is EDEADLK. */
static __inline__ int thread_mutex_init(thread_mutex_t *mutex) {
    gf_mutexattr_t attr;
    gf_mutexattr_init(&attr);
    gf_mutexattr_settype(&attr, GF_MUTEX_ERRORCHECK);
    return gf_mutex_init(mutex, &attr);
}

#define thread_mutex_destroy gf_mutex_destroy
#define thread_mutex_lock gf_mutex_lock
#define thread_mutex_unlock gf_mutex_unlock

static __inline__ int thread_kill(thread_t thread, int number) {
    return gf_kill((gf_thread_t)thread, number);
}

#define thread_signal gf_signal
#define thread_sigwait gf_sigwait

#endif
