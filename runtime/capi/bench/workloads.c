/* A plain POSIX program that runs the workload it is named, and prints nanoseconds per operation. */

#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { THREADS = 100, YIELDS = 10000, ELEMENTS = 100000, COLUMNS = 4096, PASSES = 3000 };

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static int left[ELEMENTS], right[ELEMENTS];
static long total;
static float matrix[THREADS][COLUMNS];
static double row_sums[THREADS];

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1e9 + time.tv_nsec;
}

static void require(int condition, const char *what) {
    if (!condition) {
        fprintf(stderr, "%s failed\n", what);
        exit(1);
    }
}

/* Runs that many threads, each given its index. */
static void run(long count, void *(*routine)(void *)) {
    pthread_t threads[THREADS];
    for (long index = 0; index < count; index++)
        require(pthread_create(&threads[index], NULL, routine, (void *)index) == 0, "pthread_create");
    for (long index = 0; index < count; index++)
        require(pthread_join(threads[index], NULL) == 0, "pthread_join");
}

static void *nothing(void *index) {
    return index;
}

static void *yield(void *index) {
    for (int round = 0; round < YIELDS; round++)
        sched_yield();
    return index;
}

static void *multiply(void *index) {
    for (int element = 0; element < ELEMENTS; element++) {
        pthread_mutex_lock(&mutex);
        total += left[element] * right[element];
        pthread_mutex_unlock(&mutex);
    }
    return index;
}

static void *sum_row(void *index) {
    const long row = (long)index;
    double sum = 0;
    for (int pass = 0; pass < PASSES; pass++)
        for (int column = 0; column < COLUMNS; column++)
            sum += matrix[row][column];
    row_sums[row] = sum;
    return index;
}

/* Does one batch, and returns its number of operations. */
static double batch(const char *workload) {
    if (strcmp(workload, "create") == 0) {
        for (int round = 0; round < 1000; round++)
            run(1, nothing);
        return 1000;
    }
    if (strcmp(workload, "yield") == 0) {
        run(THREADS, yield);
        return (double)THREADS * YIELDS;
    }
    if (strcmp(workload, "dot") == 0) {
        total = 0;
        run(THREADS, multiply);
        require(total == 6L * THREADS * ELEMENTS, "the dot product");
        return (double)THREADS * ELEMENTS;
    }
    require(strcmp(workload, "rows") == 0, "naming a workload (create, yield, dot or rows)");
    run(THREADS, sum_row);
    for (int row = 0; row < THREADS; row++)
        require(row_sums[row] == (double)row * COLUMNS * PASSES, "the row sum");
    return (double)THREADS * COLUMNS * PASSES;
}

int main(int argc, char **argv) {
    for (int element = 0; element < ELEMENTS; element++)
        left[element] = 2, right[element] = 3;
    for (int row = 0; row < THREADS; row++)
        for (int column = 0; column < COLUMNS; column++)
            matrix[row][column] = row;
    double operations = 0, elapsed;
    const double start = now();
    do
        operations += batch(argc > 1 ? argv[1] : "");
    while ((elapsed = now() - start) < 0.25e9);
    printf("%.4f\n", elapsed / operations);
    return 0;
}
