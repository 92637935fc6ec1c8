/* What only the system's threads give. The library passes every call of this program on. */

#define _GNU_SOURCE
#include <fcntl.h>
#include <semaphore.h>
#include <signal.h>

#include "start.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;
static int ends[2], cleaned;

static void unlock(void *held) {
    OK(pthread_mutex_unlock(held));
    cleaned++;
}

static void *wait_for_ever(void *way) {
    char byte;
    OK(pthread_mutex_lock(&mutex));
    pthread_cleanup_push(unlock, &mutex);
    for (;;)
        switch (NUMBER(way)) {
        case 0: pthread_cond_wait(&cond, &mutex); break;
        case 1: sleep(3600); break;
        case 2: EQUAL(read(ends[0], &byte, 1), 1); break;
        default: pthread_testcancel();
        }
    pthread_cleanup_pop(0);
    return NULL;
}

CASE(a_thread_is_cancelled_wherever_it_waits) {
    OK(pipe(ends));
    for (int way = 0; way < 4; way++) {
        pthread_t thread = start(wait_for_ever, WORD(way));
        OK(usleep(2000));
        OK(pthread_cancel(thread));
        EQUAL(finish(thread), NUMBER(PTHREAD_CANCELED));
    }
    EQUAL(cleaned, 4);
}

static void *take_signal(void *set) {
    int number;
    OK(sigwait(set, &number));
    return WORD(number);
}

CASE(a_mask_belongs_to_its_thread) {
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGUSR1);
    OK(usleep(1000));
    OK(pthread_sigmask(SIG_BLOCK, &set, NULL));
    OK(kill(getpid(), SIGUSR1));
    EQUAL(finish(start(take_signal, &set)), SIGUSR1);
    pthread_t thread = start(take_signal, &set);
    OK(pthread_kill(thread, SIGUSR1));
    EQUAL(finish(thread), SIGUSR1);
}

static void *die_holding(void *unused) {
    OK(pthread_mutex_lock(&mutex));
    return unused;
}

CASE(locks_can_be_robust_and_semaphores_named) {
    pthread_mutexattr_t attr;
    char name[32];
    OK(pthread_mutexattr_init(&attr));
    OK(pthread_mutexattr_setrobust(&attr, PTHREAD_MUTEX_ROBUST));
    OK(pthread_mutexattr_setpshared(&attr, PTHREAD_PROCESS_SHARED));
    OK(pthread_mutex_init(&mutex, &attr));
    finish(start(die_holding, NULL));
    EQUAL(pthread_mutex_lock(&mutex), EOWNERDEAD);

    snprintf(name, sizeof name, "/greenfork-%d", getpid());
    sem_t *named = sem_open(name, O_CREAT | O_EXCL, 0600, 1);
    OK(sem_unlink(name));
    OK(sem_wait(named));
    OK(sem_close(named));
}
