/* Thousands of threads that use stdio, malloc, strings and mathematics. */

#include <ctype.h>
#include <math.h>

#include "start.h"

enum { AGENT_COUNT = 5000 };

static pthread_barrier_t barrier;
static FILE *output;

static void *run_agent(void *index) {
    char *text = malloc(64), word[16];
    double position;
    unsigned seed = NUMBER(index);
    const double angle = rand_r(&seed) % 100;
    snprintf(text, 64, "agent %f", hypot(sin(angle), cosf(angle)) + exp(-angle - 40) * (double)log1pl(angle));
    pthread_barrier_wait(&barrier);
    EQUAL(sscanf(text, "%15s %lf", word, &position), 2);
    CHECK(isalpha(word[0]) && lround(position) == strtol(strchr(text, ' '), NULL, 10));
    CHECK(fprintf(output, "%s: %s\n", text, strerror(ENOENT)) > 0);
    free(text);
    return NULL;
}

CASE(many_agents_meet_at_a_barrier) {
    static pthread_t agents[AGENT_COUNT];
    output = fopen("/dev/null", "w");
    OK(pthread_barrier_init(&barrier, NULL, AGENT_COUNT));
    for (int index = 0; index < AGENT_COUNT; index++)
        agents[index] = start(run_agent, WORD(index));
    for (int index = 0; index < AGENT_COUNT; index++)
        finish(agents[index]);
    OK(fclose(output));
}
