/* State of a kernel thread. A macro selects one case, so that no other's imports choose its threads. */

#define _GNU_SOURCE
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <signal.h>
#include <sys/fsuid.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/utsname.h>
#include <sys/wait.h>

#include "start.h"

enum { THREAD_COUNT = 16 };

#ifdef SECCOMP
static int started_count;

/* The threads spin until all have started, so that every worker runs some. */
static void *call_uname(void *unused) {
    struct utsname name;
    ADD(started_count, 1);
    while (LOAD(started_count) < THREAD_COUNT) {}
    FAILS(uname(&name), EPERM);
    return unused;
}

CASE(threads_inherit_a_filter_installed_after_the_first_call) {
    struct sock_filter instructions[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, __builtin_offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_uname, 1, 0),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
    };
    OK(sched_yield());
    OK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
    OK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){4, instructions}));
    run(THREAD_COUNT, call_uname);
}
#endif

#if defined NAME || defined PRIORITY || defined SCHEDULING_CLASS || defined CREDENTIALS || defined BUFFER
static void *set_and_check(void *index) {
    const int is_odd = NUMBER(index) % 2;
#if defined NAME
    char name[16];
    OK(prctl(PR_SET_NAME, is_odd ? "odd" : "even"));
    OK(usleep(2000));
    OK(prctl(PR_GET_NAME, name));
    OK(strcmp(name, is_odd ? "odd" : "even"));
#elif defined PRIORITY
    OK(setpriority(PRIO_PROCESS, 0, 18 + is_odd));
    OK(usleep(2000));
    EQUAL(getpriority(PRIO_PROCESS, 0), 18 + is_odd);
#elif defined SCHEDULING_CLASS
    OK(sched_setscheduler(0, is_odd ? SCHED_BATCH : SCHED_OTHER, &(struct sched_param){0}));
    OK(usleep(2000));
    EQUAL(sched_getscheduler(0), is_odd ? SCHED_BATCH : SCHED_OTHER);
#elif defined CREDENTIALS
    const uid_t user = geteuid() == 0 ? (uid_t)is_odd : geteuid();
    setfsuid(user);
    OK(usleep(2000));
    EQUAL(setfsuid(-1), user);
#else
    const char *text = BUFFER(1000 + is_odd);
    OK(usleep(2000));
    CHECK(strstr(text, is_odd ? "1001" : "1000"));
#endif
    return NULL;
}

CASE(a_thread_reads_back_its_own_value) {
    run(THREAD_COUNT, set_and_check);
}
#endif

#ifdef PARENT_DEATH
/* The child sets its signal after an exec, so the program's imports do not show it. */
static void *supervise_child(void *unused) {
    int status;
    OK(poll(NULL, 0, 100));
    const pid_t child = fork();
    if (child == 0)
        OK(execlp("setpriv", "setpriv", "--pdeathsig", "KILL", "sleep", "1.5", (char *)NULL));
    while (waitpid(child, &status, WNOHANG) == 0)
        OK(usleep(100000));
    EQUAL(status, 0);
    return unused;
}

CASE(a_child_is_not_signalled_while_its_parent_thread_lives) {
    run(THREAD_COUNT, supervise_child);
}
#endif
