/* A pipeline of threads, one for each prime, that passes on the numbers which it does not divide.
 *
 *     cc -O2 sieve.c $(pkg-config --cflags --libs greenfork) -o sieve && ./sieve 2000 */

#include <greenfork.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Holds one number at a time. Zero asks the stage to stop. */
struct stage {
    gf_thread_t thread;
    gf_sem_t is_empty, is_full;
    long number;
};

static gf_mutex_t results = GF_MUTEX_INITIALIZER;
static long wanted, found, largest;

static void *filter(void *stage);

static void send(struct stage *stage, long number) {
    gf_sem_wait(&stage->is_empty);
    stage->number = number;
    gf_sem_post(&stage->is_full);
}

static long receive(struct stage *stage) {
    gf_sem_wait(&stage->is_full);
    long number = stage->number;
    gf_sem_post(&stage->is_empty);
    return number;
}

static void start(struct stage *stage) {
    gf_sem_init(&stage->is_empty, 1);
    gf_sem_init(&stage->is_full, 0);
    int error = gf_create(&stage->thread, NULL, filter, stage);
    if (error) {
        fprintf(stderr, "cannot create a thread: %s\n", strerror(error));
        exit(1);
    }
}

static void stop(struct stage *stage) {
    send(stage, 0);
    gf_join(stage->thread, NULL);
}

/* Records a prime, if it is given one, and tells whether more are wanted. */
static int wants_more(long prime) {
    gf_mutex_lock(&results);
    if (prime) {
        found++;
        largest = prime;
    }
    int more = found < wanted;
    gf_mutex_unlock(&results);
    return more;
}

static void *filter(void *input) {
    struct stage next;
    const long prime = receive(input);
    const int has_next = wants_more(prime);
    if (has_next)
        start(&next);
    for (long number; (number = receive(input)) != 0;)
        if (has_next && number % prime != 0)
            send(&next, number);
    if (has_next)
        stop(&next);
    return NULL;
}

int main(int argc, char **argv) {
    struct stage first;
    wanted = argc > 1 ? atol(argv[1]) : 2000;
    if (wanted < 1) {
        fprintf(stderr, "usage: %s [number of primes]\n", argv[0]);
        return 2;
    }
    start(&first);
    for (long number = 2; wants_more(0); number++)
        send(&first, number);
    stop(&first);
    printf("%ld threads found %ld primes, of which the last is %ld\n", found, found, largest);
    return 0;
}
