// Store buffering: loads that are as good as seq_cst on x86 still pass the stores.
// expect: violated:assertion --smr gc --adt none --memory tso

#include <assert.h>
#include <stdatomic.h>

static atomic_int left, right, first, second, winners;

static void compete(atomic_int *turn, atomic_int *mine, atomic_int *theirs) {
    if (atomic_exchange(turn, 1)) return;
    atomic_store_explicit(mine, 1, memory_order_relaxed);
    if (!atomic_load_explicit(theirs, memory_order_relaxed)) assert(!atomic_exchange(&winners, 1));
}

void from_left(void) { compete(&first, &left, &right); }
void from_right(void) { compete(&second, &right, &left); }
