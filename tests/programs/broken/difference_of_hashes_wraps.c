// Two numbers that are no counters may lie so far apart that their difference wraps.
// expect: broken --adt none --memory sc

#include <assert.h>
#include <stdatomic.h>

static _Atomic unsigned long first = 1, second = 1;

void mix(void) {
    first = first * 0x7000000000000003ul;
    second = second * 0x9000000000000005ul;
}

void compare(void) {
    unsigned long a = first, b = second;
    if ((long)a > (long)b) assert((long)(a - b) > 0);
}
