// The jobs of src/workloads/jobs.rs, and the queens of fork_join.rs.

#include <stdlib.h>
#include <string.h>

#include "benches.h"

enum { CUT_OFF = 4096 };

static uint64_t mix(uint64_t value, long length) {
    value = value * UINT64_C(0xbf58476d1ce4e5b9) & (length - 1);
    return value ^ value >> 9;
}

static void sort(uint64_t *values, uint64_t *scratch, long length) {
    long half = length / 2;
    if (half == 0)
        return;
    if (length > CUT_OFF) {
#pragma omp task
        sort(values + half, scratch + half, length - half);
        sort(values, scratch, half);
#pragma omp taskwait
    } else {
        sort(values, scratch, half);
        sort(values + half, scratch + half, length - half);
    }
    long left = 0, right = 0;
    while (left < half && right < length - half) {
        uint64_t first = values[left], second = values[half + right];
        scratch[left + right] = first < second ? first : second;
        left += first <= second;
        right += first > second;
    }
    memmove(values + left + right, values + left, (half - left) * sizeof *values);
    memcpy(values, scratch, (left + right) * sizeof *values);
}

struct sample merge_sort(long length) {
    static uint64_t *values;
    if (!values)
        values = checked(malloc(2 * length * sizeof *values));
    for (long index = 0; index < length; index++)
        values[index] = mix(mix(index, length), length);
    int64_t start = now();
#pragma omp parallel
#pragma omp single
    sort(values, values + length, length);
    long in_place = 0;
    for (long index = 0; index < length; index++)
        in_place += values[index] == (uint64_t)index;
    return (struct sample){in_place, now() - start};
}

static bool is_prime(uint32_t number) {
    for (uint32_t divisor = 2; divisor * divisor <= number; divisor++)
        if (number % divisor == 0)
            return false;
    return number >= 2;
}

struct sample primes(long limit) {
    int64_t start = now();
    long count = 0;
#pragma omp parallel for schedule(dynamic, 256) reduction(+ : count)
    for (long number = 0; number < limit; number++)
        count += is_prime(number);
    return (struct sample){count, now() - start};
}

static long place(uint32_t columns, uint32_t rising, uint32_t falling, uint32_t candidates) {
    if (candidates == 0)
        return columns == UINT32_MAX;
    uint32_t square = candidates & -candidates;
    long elsewhere;
#pragma omp task shared(elsewhere)
    elsewhere = place(columns, rising, falling, candidates ^ square);
    columns |= square;
    rising = (rising | square) << 1;
    falling = (falling | square) >> 1;
    long here = place(columns, rising, falling, ~(columns | rising | falling));
#pragma omp taskwait
    return here + elsewhere;
}

struct sample queens(long n) {
    int64_t start = now();
    long count;
#pragma omp parallel
#pragma omp single
    count = place(UINT32_MAX << n, 0, 0, ~(UINT32_MAX << n));
    return (struct sample){count, now() - start};
}
