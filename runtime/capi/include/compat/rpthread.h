/* The rpthread_ interface: the signatures of POSIX threads. A call returns 0, or -1 with errno set.
 *
 * Including it selects round robin, or a multi-level feedback queue if MLFQ is defined. Included
 * after <pthread.h>, it also renames the pthread_ calls that it has to its own. */

#ifndef GREENFORK_COMPAT_RPTHREAD_H
#define GREENFORK_COMPAT_RPTHREAD_H

#include <stdlib.h>
#include <string.h>

#include "../greenfork.h"

typedef unsigned rpthread_t;
typedef gf_mutex_t rpthread_mutex_t;

#define RPTHREAD_MUTEX_INITIALIZER GF_MUTEX_INITIALIZER_OF(GF_MUTEX_ERRORCHECK)

/* It runs before the program's own constructors, which may make the first call. */
__attribute__((__constructor__(101))) static void rpthread_select_policy(void) {
#ifdef MLFQ
    const gf_config_t config = { 0, GF_POLICY_MLFQ, 0, 0 };
#else
    const gf_config_t config = { 0, GF_POLICY_ROUND_ROBIN, 0, 0 };
#endif
    gf_configure(&config);
}

static __inline__ int rpthread_status(int error) {
    return error == 0 ? 0 : (errno = error, -1);
}

/* attr is ignored. The new thread may run before *thread is stored. */
static __inline__ int rpthread_create(rpthread_t *thread, const void *attr, void *(*routine)(void *),
                                      void *argument) {
    gf_thread_t created;
    int error = thread ? gf_create(&created, NULL, routine, argument) : EINVAL;
    (void)attr;
    return rpthread_status(error ? error : gf_number(created, thread));
}

static __inline__ int rpthread_yield(void) {
    return gf_yield();
}

static __inline__ __attribute__((__noreturn__)) void rpthread_exit(void *result) {
    gf_exit(result);
}

static __inline__ int rpthread_join(rpthread_t thread, void **result) {
    gf_thread_t found;
    return rpthread_status(gf_find(thread, &found) ? ESRCH : gf_join(found, result));
}

/* attr is null, or the system's pthread_mutexattr_t. A mutex that is not recursive checks for errors. */
static __inline__ int rpthread_mutex_init(rpthread_mutex_t *mutex, const void *attr) {
    const int is_recursive = attr && (*(const int *)attr & 3) == GF_MUTEX_RECURSIVE;
    gf_mutexattr_t own;
    gf_mutexattr_init(&own);
    gf_mutexattr_settype(&own, is_recursive ? GF_MUTEX_RECURSIVE : GF_MUTEX_ERRORCHECK);
    return rpthread_status(gf_mutex_init(mutex, &own));
}

static __inline__ int rpthread_mutex_lock(rpthread_mutex_t *mutex) {
    return rpthread_status(gf_mutex_lock(mutex));
}

static __inline__ int rpthread_mutex_unlock(rpthread_mutex_t *mutex) {
    return rpthread_status(gf_mutex_unlock(mutex));
}

static __inline__ int rpthread_mutex_destroy(rpthread_mutex_t *mutex) {
    return rpthread_status(gf_mutex_destroy(mutex));
}

#ifdef PTHREAD_MUTEX_INITIALIZER
#undef PTHREAD_MUTEX_INITIALIZER
#undef pthread_yield
#define PTHREAD_MUTEX_INITIALIZER RPTHREAD_MUTEX_INITIALIZER
#define pthread_t rpthread_t
#define pthread_mutex_t rpthread_mutex_t
#define pthread_create rpthread_create
#define pthread_yield rpthread_yield
#define pthread_exit rpthread_exit
#define pthread_join rpthread_join
#define pthread_mutex_init rpthread_mutex_init
#define pthread_mutex_lock rpthread_mutex_lock
#define pthread_mutex_unlock rpthread_mutex_unlock
#define pthread_mutex_destroy rpthread_mutex_destroy
#endif

#endif
