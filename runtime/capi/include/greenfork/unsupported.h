/* The calls that green threads do not serve. greenfork/pthread.h leaves them as they are, and a program
 * that uses one runs on the system's threads. This file only lists them.
 *
 * | pthread_cancel pthread_kill pthread_sigmask pthread_sigqueue pthread_getattr_default_np      |
 * | pthread_setattr_default_np pthread_getaffinity_np pthread_setaffinity_np                     |
 * | pthread_getcpuclockid pthread_getschedparam pthread_setschedparam pthread_setschedprio       |
 * | pthread_gettid_np pthread_attr_getaffinity_np pthread_attr_setaffinity_np                    |
 * | pthread_attr_getinheritsched pthread_attr_setinheritsched pthread_attr_getschedparam         |
 * | pthread_attr_setschedparam pthread_attr_getschedpolicy pthread_attr_setschedpolicy           |
 * | pthread_attr_getsigmask_np pthread_attr_setsigmask_np pthread_attr_setstack                  |
 * | pthread_attr_getstackaddr pthread_attr_setstackaddr pthread_mutex_consistent                 |
 * | pthread_mutex_getprioceiling pthread_mutex_setprioceiling pthread_mutexattr_getprioceiling   |
 * | pthread_mutexattr_setprioceiling pthread_mutexattr_getprotocol pthread_mutexattr_setprotocol |
 * | pthread_mutexattr_getrobust pthread_mutexattr_setrobust pthread_rwlockattr_getkind_np        |
 * | pthread_rwlockattr_setkind_np sem_open sem_close sem_unlink pthread_mutexattr_setpshared     |
 * | pthread_condattr_setpshared pthread_rwlockattr_setpshared pthread_barrierattr_setpshared     |
 */
