// An unsigned counter starts just below 2^63, and does not wrap when it passes that.
// expect: violated --adt none --memory sc

#include <assert.h>
#include <stdatomic.h>

static _Atomic unsigned long counter = 0x7fffffffffffffffUL;

void draw(void) {
    unsigned long number = atomic_fetch_add(&counter, 1);
    assert(number >> 63 == 0);
}
