/* Moves an unchanged POSIX program onto green threads:
 *
 *     cc -include greenfork/pthread.h program.c $(pkg-config --cflags --libs greenfork)
 *
 * It comes before the program's first line, so it includes nothing of the system's, which would fix
 * the feature-test macros. The program still gets its types, constants and prototypes from the
 * system's headers, and this one changes only the symbols that the calls link to. Give it to every
 * file that shares a thread or a lock with another. */

#ifndef GREENFORK_PTHREAD_H
#define GREENFORK_PTHREAD_H

#ifndef __PRAGMA_REDEFINE_EXTNAME
#error "greenfork/pthread.h needs a compiler with #pragma redefine_extname, such as GCC or Clang"
#endif

#include "errno.h"

/* pthread_equal and pthread_atfork are the system's own. */
#pragma redefine_extname pthread_create gf_create
#pragma redefine_extname pthread_join gf_join
#pragma redefine_extname pthread_detach gf_detach
#pragma redefine_extname pthread_exit gf_exit
#pragma redefine_extname pthread_self gf_self
#pragma redefine_extname pthread_once gf_once
#pragma redefine_extname pthread_key_create gf_key_create
#pragma redefine_extname pthread_key_delete gf_key_delete
#pragma redefine_extname pthread_setspecific gf_setspecific
#pragma redefine_extname pthread_getspecific gf_getspecific

#pragma redefine_extname pthread_attr_init gf_attr_init
#pragma redefine_extname pthread_attr_destroy gf_attr_destroy
#pragma redefine_extname pthread_attr_setdetachstate gf_attr_setdetachstate
#pragma redefine_extname pthread_attr_getdetachstate gf_attr_getdetachstate
#pragma redefine_extname pthread_attr_setstacksize gf_attr_setstacksize
#pragma redefine_extname pthread_attr_getstacksize gf_attr_getstacksize
#pragma redefine_extname pthread_attr_setscope gf_posix_attr_setscope
#pragma redefine_extname pthread_attr_getscope gf_posix_attr_getscope

#pragma redefine_extname pthread_mutex_init gf_mutex_init
#pragma redefine_extname pthread_mutex_destroy gf_mutex_destroy
#pragma redefine_extname pthread_mutex_lock gf_mutex_lock
#pragma redefine_extname pthread_mutex_trylock gf_mutex_trylock
#pragma redefine_extname pthread_mutex_timedlock gf_mutex_timedlock
#pragma redefine_extname pthread_mutex_clocklock gf_mutex_clocklock
#pragma redefine_extname pthread_mutex_unlock gf_mutex_unlock
#pragma redefine_extname pthread_mutexattr_init gf_mutexattr_init
#pragma redefine_extname pthread_mutexattr_destroy gf_mutexattr_destroy
#pragma redefine_extname pthread_mutexattr_settype gf_mutexattr_settype
#pragma redefine_extname pthread_mutexattr_gettype gf_mutexattr_gettype
#pragma redefine_extname pthread_mutexattr_setpshared gf_posix_setpshared
#pragma redefine_extname pthread_mutexattr_getpshared gf_posix_getpshared

#pragma redefine_extname pthread_cond_init gf_cond_init
#pragma redefine_extname pthread_cond_destroy gf_cond_destroy
#pragma redefine_extname pthread_cond_wait gf_cond_wait
#pragma redefine_extname pthread_cond_timedwait gf_cond_timedwait
#pragma redefine_extname pthread_cond_clockwait gf_cond_clockwait
#pragma redefine_extname pthread_cond_signal gf_cond_signal
#pragma redefine_extname pthread_cond_broadcast gf_cond_broadcast
#pragma redefine_extname pthread_condattr_init gf_condattr_init
#pragma redefine_extname pthread_condattr_destroy gf_condattr_destroy
#pragma redefine_extname pthread_condattr_setclock gf_condattr_setclock
#pragma redefine_extname pthread_condattr_getclock gf_condattr_getclock
#pragma redefine_extname pthread_condattr_setpshared gf_posix_setpshared
#pragma redefine_extname pthread_condattr_getpshared gf_posix_getpshared

#pragma redefine_extname pthread_rwlock_init gf_rwlock_init
#pragma redefine_extname pthread_rwlock_destroy gf_rwlock_destroy
#pragma redefine_extname pthread_rwlock_rdlock gf_rwlock_rdlock
#pragma redefine_extname pthread_rwlock_wrlock gf_rwlock_wrlock
#pragma redefine_extname pthread_rwlock_tryrdlock gf_rwlock_tryrdlock
#pragma redefine_extname pthread_rwlock_trywrlock gf_rwlock_trywrlock
#pragma redefine_extname pthread_rwlock_timedrdlock gf_rwlock_timedrdlock
#pragma redefine_extname pthread_rwlock_timedwrlock gf_rwlock_timedwrlock
#pragma redefine_extname pthread_rwlock_clockrdlock gf_rwlock_clockrdlock
#pragma redefine_extname pthread_rwlock_clockwrlock gf_rwlock_clockwrlock
#pragma redefine_extname pthread_rwlock_unlock gf_rwlock_unlock
#pragma redefine_extname pthread_rwlockattr_init gf_mutexattr_init
#pragma redefine_extname pthread_rwlockattr_destroy gf_mutexattr_destroy
#pragma redefine_extname pthread_rwlockattr_setpshared gf_posix_setpshared
#pragma redefine_extname pthread_rwlockattr_getpshared gf_posix_getpshared

#pragma redefine_extname pthread_barrier_init gf_barrier_init
#pragma redefine_extname pthread_barrier_destroy gf_barrier_destroy
#pragma redefine_extname pthread_barrier_wait gf_barrier_wait
#pragma redefine_extname pthread_barrierattr_init gf_mutexattr_init
#pragma redefine_extname pthread_barrierattr_destroy gf_mutexattr_destroy
#pragma redefine_extname pthread_barrierattr_setpshared gf_posix_setpshared
#pragma redefine_extname pthread_barrierattr_getpshared gf_posix_getpshared

#pragma redefine_extname sem_init gf_posix_sem_init
#pragma redefine_extname sem_destroy gf_posix_sem_destroy
#pragma redefine_extname sem_wait gf_posix_sem_wait
#pragma redefine_extname sem_trywait gf_posix_sem_trywait
#pragma redefine_extname sem_timedwait gf_posix_sem_timedwait
#pragma redefine_extname sem_clockwait gf_posix_sem_clockwait
#pragma redefine_extname sem_post gf_posix_sem_post
#pragma redefine_extname sem_getvalue gf_posix_sem_getvalue

#pragma redefine_extname sched_yield gf_yield
#pragma redefine_extname sleep gf_sleep
#pragma redefine_extname usleep gf_posix_usleep
#pragma redefine_extname nanosleep gf_posix_nanosleep
#pragma redefine_extname clock_nanosleep gf_posix_clock_nanosleep
#pragma redefine_extname flockfile gf_posix_flockfile
#pragma redefine_extname ftrylockfile gf_posix_ftrylockfile
#pragma redefine_extname funlockfile gf_posix_funlockfile

/* The system gives pthread_yield a symbol of its own choosing, which a pragma cannot change. A call
 * has no argument, and the declaration has `void`. */
#define pthread_yield(nothing_or_void) GF_PTHREAD_YIELD_##nothing_or_void
#define GF_PTHREAD_YIELD_ sched_yield()
#define GF_PTHREAD_YIELD_void pthread_yield(void)

#include "unsupported.h"

#endif
