/* The mthread_ interface: the signatures of POSIX threads. Every call that can fail, those of
 * semaphores too, returns 0 or an error number. */

#ifndef GREENFORK_COMPAT_MTHREAD_H
#define GREENFORK_COMPAT_MTHREAD_H

#include "../greenfork.h"

typedef gf_thread_t mthread_t;
typedef gf_attr_t mthread_attr_t;
typedef gf_mutex_t mthread_mutex_t;
typedef gf_mutexattr_t mthread_mutexattr_t;
typedef gf_cond_t mthread_cond_t;
typedef gf_condattr_t mthread_condattr_t;
typedef gf_key_t mthread_key_t;
typedef gf_sem_t mthread_sem_t;

#define mthread_create gf_create
#define mthread_self gf_self
#define mthread_equal gf_equal
#define mthread_exit gf_exit
#define mthread_join gf_join
#define mthread_yield gf_yield

/* By default a mutex checks for errors: locking it twice is EDEADLK. */
#define MTHREAD_MUTEX_INITIALIZER GF_MUTEX_INITIALIZER_OF(GF_MUTEX_ERRORCHECK)

static __inline__ int mthread_mutex_init(mthread_mutex_t *mutex, const mthread_mutexattr_t *attr) {
    gf_mutexattr_t checking;
    gf_mutexattr_init(&checking);
    gf_mutexattr_settype(&checking, GF_MUTEX_ERRORCHECK);
    return gf_mutex_init(mutex, attr ? attr : &checking);
}

#define mthread_mutex_destroy gf_mutex_destroy
#define mthread_mutex_lock gf_mutex_lock
#define mthread_mutex_trylock gf_mutex_trylock
#define mthread_mutex_timedlock gf_mutex_timedlock
#define mthread_mutex_unlock gf_mutex_unlock

#define MTHREAD_COND_INITIALIZER GF_COND_INITIALIZER

#define mthread_cond_init gf_cond_init
#define mthread_cond_destroy gf_cond_destroy
#define mthread_cond_wait gf_cond_wait
#define mthread_cond_timedwait gf_cond_timedwait
#define mthread_cond_signal gf_cond_signal
#define mthread_cond_broadcast gf_cond_broadcast

#define mthread_key_create gf_key_create
#define mthread_key_delete gf_key_delete
#define mthread_setspecific gf_setspecific
#define mthread_getspecific gf_getspecific

#define mthread_sem_init gf_sem_init
#define mthread_sem_destroy gf_sem_destroy
#define mthread_sem_wait gf_sem_wait
#define mthread_sem_trywait gf_sem_trywait
#define mthread_sem_post gf_sem_post

static __inline__ int mthread_sem_getvalue(mthread_sem_t *sem, unsigned *value) {
    return gf_sem_getvalue(sem, (int *)value);
}

#endif
