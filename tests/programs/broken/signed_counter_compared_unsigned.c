// The comparison is unsigned, so it always holds.
// expect: broken:not-lock-free --adt none --check lock-free --memory sc

#include <stdatomic.h>

static atomic_int flag;

void wait(void) {
    for (long i = 5; i >= 0ul; i--) atomic_load(&flag);
}
