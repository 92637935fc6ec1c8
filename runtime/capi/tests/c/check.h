/* A test program runs the case that its argument names, or with none lists its cases. */

#ifndef CHECK_H
#define CHECK_H

#include <errno.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define CHECK(condition) ((condition) ? (void)0 : fail(__FILE__, __LINE__, #condition, 0, 1))
#define EQUAL(actual, expected) equal(__FILE__, __LINE__, #actual, (long)(actual), (long)(expected))
#define OK(call) EQUAL(call, 0)
#define FAILS(call, error) (EQUAL(call, -1), EQUAL(errno, error))

#define LOAD(variable) __atomic_load_n(&(variable), __ATOMIC_SEQ_CST)
#define ADD(variable, amount) __atomic_add_fetch(&(variable), amount, __ATOMIC_SEQ_CST)
#define WORD(number) ((void *)(intptr_t)(number))
#define NUMBER(word) ((int)(intptr_t)(word))

#define CASE(name) \
    static void name(void); \
    __attribute__((constructor)) static void enrol_##name(void) { enrol(#name, name); } \
    static void name(void)

static struct {
    const char *name;
    void (*run)(void);
} cases[64];
static int case_count;

static void enrol(const char *name, void (*run)(void)) {
    cases[case_count].name = name;
    cases[case_count++].run = run;
}

static inline void fail(const char *file, int line, const char *what, long actual, long expected) {
    fprintf(stderr, "%s:%d: %s is %ld, not %ld\n", file, line, what, actual, expected);
    _exit(101);
}

static inline void equal(const char *file, int line, const char *what, long actual, long expected) {
    if (actual != expected)
        fail(file, line, what, actual, expected);
}

static inline struct timespec after_millis(clockid_t clock, long millis) {
    struct timespec time;
    clock_gettime(clock, &time);
    time.tv_nsec += millis * 1000000;
    time.tv_sec += time.tv_nsec / 1000000000;
    time.tv_nsec %= 1000000000;
    return time;
}

static inline int has_passed(clockid_t clock, struct timespec time) {
    struct timespec now = after_millis(clock, 0);
    return now.tv_sec != time.tv_sec ? now.tv_sec > time.tv_sec : now.tv_nsec >= time.tv_nsec;
}

static inline int worker_count(void) {
    const char *count = getenv("GREENFORK_WORKERS");
    return count ? atoi(count) : 0;
}

int main(int argc, char **argv) {
    for (int index = 0; index < case_count; index++) {
        if (argc < 2) {
            puts(cases[index].name);
        } else if (strcmp(argv[1], cases[index].name) == 0) {
            cases[index].run();
            return 0;
        }
    }
    return argc < 2 ? 0 : 2;
}

#endif
