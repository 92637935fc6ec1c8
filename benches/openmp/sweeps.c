// The work of src/workloads/sweeps.rs, which explains it.

#include <stdlib.h>

#include "benches.h"

static long side;
static double **old, **new;
static long age;
static volatile double coefficient = 4;

static double **new_grid(void) {
    double **rows = checked(malloc(side * sizeof *rows));
    for (long i = 0; i < side; i++) {
        rows[i] = checked(malloc(side * sizeof **rows));
        for (long j = 0; j < side; j++)
            rows[i][j] = i * i + j * j;
    }
    return rows;
}

__attribute__((noinline)) static void relax(double *restrict cells, long i) {
    const double *here = old[i];
    if (i == 0 || i == side - 1) {
        for (long j = 0; j < side; j++)
            cells[j] = here[j] + 1;
        return;
    }
    const double *up = old[i - 1], *down = old[i + 1];
    double divisor = coefficient;
    cells[0] = here[0] + 1;
    for (long j = 1; j < side - 1; j++)
        cells[j] = (up[j] + down[j] + here[j - 1] + here[j + 1]) / divisor;
    cells[side - 1] = here[side - 1] + 1;
}

static void by_loop(void) {
#pragma omp parallel for
    for (long i = 0; i < side; i++)
        relax(new[i], i);
}

static void by_join(void) {
#pragma omp parallel sections
    {
#pragma omp section
        for (long i = 0; i < side / 2; i++)
            relax(new[i], i);
#pragma omp section
        for (long i = side / 2; i < side; i++)
            relax(new[i], i);
    }
}

static void sweep(void (*split)(void)) {
    split();
    double **swept = new;
    new = old;
    old = swept;
    age++;
}

void work_serially(long steps) {
    volatile uint64_t result = 1;
    uint64_t value = result;
    for (long step = 0; step < steps; step++)
        value = (value ^ value >> 29) * UINT64_C(0xbf58476d1ce4e5b9);
    result = value;
}

struct sample sweeps(bool is_loop, long grid_side, long gap, long count) {
    if (!old) {
        side = grid_side;
        old = new_grid();
        new = new_grid();
    }
    void (*split)(void) = is_loop ? by_loop : by_join;
    sweep(split);
    long bursts = gap ? count : 1;
    int64_t time = 0;
    for (long burst = 0; burst < bursts; burst++) {
        work_serially(gap);
        int64_t start = now();
        for (long left = count / bursts; left > 0; left--)
            sweep(split);
        time += now() - start;
    }
    long right_rows = 0;
    for (long i = 0; i < side; i++)
        right_rows += old[i][i] == 2 * i * i + age;
    return (struct sample){right_rows, time};
}
