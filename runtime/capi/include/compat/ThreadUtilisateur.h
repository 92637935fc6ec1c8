/* The ThreadUtilisateur interface. Including it makes the process cooperative, on one worker: new and
 * woken threads run next, and the rest take turns. main is 1, and its children count from 2. */

#ifndef GREENFORK_COMPAT_THREAD_UTILISATEUR_H
#define GREENFORK_COMPAT_THREAD_UTILISATEUR_H

#include <stdlib.h>

#include "../greenfork.h"

typedef unsigned tid;

/* It runs before the program's own constructors, which may make the first call. */
__attribute__((__constructor__(101))) static void gf_utilisateur_select_policy(void) {
    const gf_config_t config = { 0, GF_POLICY_NEWCOMERS_FIRST, 0, 0 };
    gf_configure(&config);
}

struct gf_utilisateur_start {
    void (*routine)(void *);
    void *argument;
};

static __inline__ void *gf_utilisateur_run(void *allocated) {
    const struct gf_utilisateur_start start = *(struct gf_utilisateur_start *)allocated;
    free(allocated);
    start.routine(start.argument);
    return NULL;
}

static __inline__ tid ThreadId(void) {
    tid id = (tid)-1;
    gf_number(gf_self(), &id);
    return id;
}

/* Returns 1, or -1 if the caller is not main. The other calls work without it. */
static __inline__ int ThreadInit(void) {
    return ThreadId() == 1 ? 1 : -1;
}

/* Returns the id of the new thread, or (tid)-1. */
static __inline__ tid ThreadCreer(void (*routine)(void *), void *argument) {
    struct gf_utilisateur_start *start;
    gf_thread_t thread;
    tid id = (tid)-1;
    if (!routine || !(start = (struct gf_utilisateur_start *)malloc(sizeof *start)))
        return id;
    start->routine = routine;
    start->argument = argument;
    if (gf_create(&thread, NULL, gf_utilisateur_run, start) != 0) {
        free(start);
        return id;
    }
    gf_number(thread, &id);
    gf_detach(thread);
    return id;
}

/* Prints the ready threads, who waits on each, and the sleepers, and then yields. */
static __inline__ void ThreadCeder(void) {
    gf_dump(stdout);
    gf_yield();
}

static __inline__ __attribute__((__noreturn__)) void ThreadQuitter(void) {
    gf_exit(NULL);
}

/* Returns 1 once the thread has ended, or -1 if there never was one or the wait would never end. */
static __inline__ int ThreadJoindre(tid id) {
    gf_thread_t thread;
    int error = gf_find(id, &thread);
    if (error == 0)
        error = gf_wait(thread);
    return error == 0 || error == ESRCH ? 1 : -1;
}

static __inline__ void ThreadDormir(int seconds) {
    gf_sleep(seconds < 0 ? 0 : (unsigned)seconds);
}

#endif
