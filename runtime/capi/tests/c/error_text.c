/* The text that strerror gives a green thread. */

#include <malloc.h>
#include <string.h>

#include "start.h"

enum { UNKNOWN_NUMBER = 12345 };

static pthread_key_t key;
static int checked_count;

static void *describe_known_error(void *unused) {
    size_t allocated_bytes = mallinfo2().uordblks;
    CHECK(strlen(strerror(ENOMEM)) > 0);
    EQUAL(mallinfo2().uordblks, allocated_bytes);
    return unused;
}

CASE(a_known_number_allocates_nothing) { finish(start(describe_known_error, NULL)); }

static void check_text(void *text) {
    OK(strcmp(text, "Unknown error 12345"));
    ADD(checked_count, 1);
}

static void *store_text(void *unused) {
    OK(pthread_setspecific(key, strerror(UNKNOWN_NUMBER)));
    return unused;
}

CASE(the_text_outlives_the_destructors_of_keys) {
    OK(pthread_key_create(&key, check_text));
    finish(start(store_text, NULL));
    EQUAL(checked_count, 1);
}
