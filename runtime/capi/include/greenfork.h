/* greenfork: green threads on every core, in the shape of POSIX threads.
 *
 * Nothing needs initialising: the first call starts the runtime and makes main a green thread.
 * A call that is named after a pthread_ or sem_ one behaves as POSIX says of that one, except that
 * all of them return 0 or an error number. A null pointer where one is required is EINVAL, and a
 * thread that does not exist, or no longer does, is ESRCH. */

#ifndef GREENFORK_H
#define GREENFORK_H

#include <errno.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <time.h>

#include "greenfork/errno.h"

#ifdef __cplusplus
extern "C" {
#endif

struct timespec;

/* ---- Settings ---- */

enum {
    GF_POLICY_WORK_STEALING = 1,
    GF_POLICY_ROUND_ROBIN,
    GF_POLICY_MLFQ,
    /* One worker and no time slices. New and woken threads run next, and the rest take turns. */
    GF_POLICY_NEWCOMERS_FIRST
};

/* A field that is zero is taken from its GREENFORK_ variable, or else has its default. */
typedef struct gf_config {
    unsigned workers;       /* up to 1024 */
    int policy;             /* a GF_POLICY_ constant */
    uint64_t time_slice_us; /* from 100 us to 10 s */
    size_t stack_size;      /* in bytes, up to 1 GiB */
} gf_config_t;

/* EBUSY once any other call has started the runtime. */
int gf_configure(const gf_config_t *config);

/* ---- Threads ---- */

/* Never 0. */
typedef unsigned long gf_thread_t;
typedef struct gf_attr { uint64_t opaque[7]; } gf_attr_t;

enum { GF_CREATE_JOINABLE, GF_CREATE_DETACHED };

int gf_attr_init(gf_attr_t *attr);
int gf_attr_destroy(gf_attr_t *attr);
int gf_attr_setdetachstate(gf_attr_t *attr, int state);
int gf_attr_getdetachstate(const gf_attr_t *attr, int *state);
int gf_attr_setstacksize(gf_attr_t *attr, size_t bytes);
int gf_attr_getstacksize(const gf_attr_t *attr, size_t *bytes);

int gf_create(gf_thread_t *thread, const gf_attr_t *attr, void *(*routine)(void *), void *argument);
/* EDEADLK for the join that closes a cycle, and for no other. */
int gf_join(gf_thread_t thread, void **result);
/* Waits for the thread to end, and leaves it to be joined. Any number of threads may. */
int gf_wait(gf_thread_t thread);
int gf_detach(gf_thread_t thread);
/* Runs key destructors and ends the thread, without unwinding. After main has done this, the process
 * exits with status 0 when the last thread ends. */
void gf_exit(void *result) __attribute__((__noreturn__));
gf_thread_t gf_self(void);

static __inline__ int gf_equal(gf_thread_t first, gf_thread_t second) {
    return first == second;
}

int gf_yield(void);
int gf_sleep(unsigned seconds);
int gf_nanosleep(const struct timespec *duration);

/* Calls routine off the workers, and returns its result and its errno. For calls that block. */
void *gf_blocking(void *(*routine)(void *), void *argument);

/* Between these, which nest, the thread is switched out only if it waits or yields. */
int gf_preempt_disable(void);
int gf_preempt_enable(void);

/* A small number for the thread. main is 1, the others count up as they are first asked about, and
 * none is reused. */
int gf_number(gf_thread_t thread, unsigned *number);
/* The thread with that number. EINVAL if there never was one, and ESRCH if it is gone. */
int gf_find(unsigned number, gf_thread_t *thread);
/* Lists the running, ready, waiting and sleeping threads by number, and who waits for each. */
int gf_dump(FILE *stream);

/* ---- Thread-specific values, and one-time initialisation ---- */

#define GF_KEYS_MAX 1024
typedef unsigned gf_key_t;

int gf_key_create(gf_key_t *key, void (*destructor)(void *));
int gf_key_delete(gf_key_t key);
int gf_setspecific(gf_key_t key, const void *value);
void *gf_getspecific(gf_key_t key);

typedef int gf_once_t;
#define GF_ONCE_INIT 0

int gf_once(gf_once_t *control, void (*routine)(void));

/* ---- Signals between threads, numbered 1 to 32. They are not the operating system's. ---- */

#define GF_SIGMASK(number) (1u << ((number) - 1))

/* The signal stays pending until the thread waits for it, or has a handler and makes a call. */
int gf_kill(gf_thread_t thread, int number);
/* Sets the calling thread's handler. With a null one, the signal is ignored. */
int gf_signal(int number, void (*handler)(int));
/* Takes the lowest pending signal of a mask made with GF_SIGMASK, and waits for one if need be. */
int gf_sigwait(unsigned mask, int *number);

/* ---- Mutexes. Zeroed memory is one of the normal type. ---- */

typedef struct gf_mutex { uint64_t opaque[2]; int type, opaque_word; uint64_t opaque_end[2]; } gf_mutex_t;
typedef struct gf_mutexattr { int opaque; } gf_mutexattr_t;

enum { GF_MUTEX_NORMAL, GF_MUTEX_RECURSIVE, GF_MUTEX_ERRORCHECK, GF_MUTEX_DEFAULT = GF_MUTEX_NORMAL };

#define GF_MUTEX_INITIALIZER_OF(type) { { 0, 0 }, type, 0, { 0, 0 } }
#define GF_MUTEX_INITIALIZER GF_MUTEX_INITIALIZER_OF(GF_MUTEX_NORMAL)

int gf_mutexattr_init(gf_mutexattr_t *attr);
int gf_mutexattr_destroy(gf_mutexattr_t *attr);
int gf_mutexattr_settype(gf_mutexattr_t *attr, int type);
int gf_mutexattr_gettype(const gf_mutexattr_t *attr, int *type);

int gf_mutex_init(gf_mutex_t *mutex, const gf_mutexattr_t *attr);
int gf_mutex_destroy(gf_mutex_t *mutex);
/* A lock that would deadlock is EDEADLK, except that a normal mutex prints the cycle and waits. */
int gf_mutex_lock(gf_mutex_t *mutex);
int gf_mutex_trylock(gf_mutex_t *mutex);
int gf_mutex_timedlock(gf_mutex_t *mutex, const struct timespec *deadline);
int gf_mutex_clocklock(gf_mutex_t *mutex, int clock, const struct timespec *deadline);
/* EPERM for any thread but the owner, whatever the type. */
int gf_mutex_unlock(gf_mutex_t *mutex);

/* ---- Condition variables. Zeroed memory is one that goes by CLOCK_REALTIME. ---- */

typedef struct gf_cond { uint64_t opaque[6]; } gf_cond_t;
typedef struct gf_condattr { int opaque; } gf_condattr_t;

#define GF_COND_INITIALIZER { { 0 } }

int gf_condattr_init(gf_condattr_t *attr);
int gf_condattr_destroy(gf_condattr_t *attr);
int gf_condattr_setclock(gf_condattr_t *attr, int clock);
int gf_condattr_getclock(const gf_condattr_t *attr, int *clock);

int gf_cond_init(gf_cond_t *cond, const gf_condattr_t *attr);
int gf_cond_destroy(gf_cond_t *cond);
int gf_cond_wait(gf_cond_t *cond, gf_mutex_t *mutex);
int gf_cond_timedwait(gf_cond_t *cond, gf_mutex_t *mutex, const struct timespec *deadline);
int gf_cond_clockwait(gf_cond_t *cond, gf_mutex_t *mutex, int clock, const struct timespec *deadline);
int gf_cond_signal(gf_cond_t *cond);
int gf_cond_broadcast(gf_cond_t *cond);

/* ---- Read-write locks. Zeroed memory is one. ---- */

typedef struct gf_rwlock { uint64_t opaque[7]; } gf_rwlock_t;
/* There are no attributes: pass null. */
typedef struct gf_rwlockattr gf_rwlockattr_t;

#define GF_RWLOCK_INITIALIZER { { 0 } }

int gf_rwlock_init(gf_rwlock_t *lock, const gf_rwlockattr_t *attr);
int gf_rwlock_destroy(gf_rwlock_t *lock);
int gf_rwlock_rdlock(gf_rwlock_t *lock);
int gf_rwlock_wrlock(gf_rwlock_t *lock);
int gf_rwlock_tryrdlock(gf_rwlock_t *lock);
int gf_rwlock_trywrlock(gf_rwlock_t *lock);
int gf_rwlock_timedrdlock(gf_rwlock_t *lock, const struct timespec *deadline);
int gf_rwlock_timedwrlock(gf_rwlock_t *lock, const struct timespec *deadline);
int gf_rwlock_clockrdlock(gf_rwlock_t *lock, int clock, const struct timespec *deadline);
int gf_rwlock_clockwrlock(gf_rwlock_t *lock, int clock, const struct timespec *deadline);
int gf_rwlock_unlock(gf_rwlock_t *lock);

/* ---- Barriers ---- */

typedef struct gf_barrier { uint64_t opaque[4]; } gf_barrier_t;
/* There are no attributes: pass null. */
typedef struct gf_barrierattr gf_barrierattr_t;

#define GF_BARRIER_SERIAL_THREAD (-1)

int gf_barrier_init(gf_barrier_t *barrier, const gf_barrierattr_t *attr, unsigned count);
int gf_barrier_destroy(gf_barrier_t *barrier);
int gf_barrier_wait(gf_barrier_t *barrier);

/* ---- Semaphores. Unlike sem_post, gf_sem_post is not for signal handlers. ---- */

typedef struct gf_sem { uint64_t opaque[4]; } gf_sem_t;

int gf_sem_init(gf_sem_t *sem, unsigned value);
int gf_sem_destroy(gf_sem_t *sem);
int gf_sem_wait(gf_sem_t *sem);
int gf_sem_trywait(gf_sem_t *sem);
int gf_sem_timedwait(gf_sem_t *sem, const struct timespec *deadline);
int gf_sem_post(gf_sem_t *sem);
int gf_sem_getvalue(gf_sem_t *sem, int *value);

#ifdef __cplusplus
}
#endif

#endif
