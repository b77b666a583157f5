// `i <= INT_MAX` always holds: the counter overflows, and GCC -O2 compiles an endless loop.
// expect: violated:assertion --smr gc --adt none --check lock-free

#include <limits.h>
#include <stdatomic.h>

atomic_int X;

void f(void) {
    for (int i = INT_MAX - 2; i <= INT_MAX; i++) atomic_load(&X);
}
