// A sleep for an invalid time returns at once, and sets `errno`.
// expect: violated --adt none --memory sc

#include <assert.h>
#include <errno.h>
#include <time.h>

void pause_a_second(void) {
    struct timespec time = { 0, 1000000000 };
    errno = 0;
    nanosleep(&time, 0);
    assert(errno == 0);
}
