/* A program of greenfork.h whose standard calls go to the system, as it imports getrusage. */

#include <greenfork.h>
#include <sys/resource.h>

#include "check.h"

static void *try_lock_stdout(void *unused) {
    CHECK(ftrylockfile(stdout) != 0);
    return unused;
}

CASE(a_stream_that_main_locks_before_the_runtime_starts_excludes_other_threads) {
    struct rusage usage;
    gf_thread_t thread;
    OK(getrusage(RUSAGE_SELF, &usage));
    flockfile(stdout);
    OK(gf_create(&thread, NULL, try_lock_stdout, NULL));
    OK(gf_join(thread, NULL));
    funlockfile(stdout);
}
