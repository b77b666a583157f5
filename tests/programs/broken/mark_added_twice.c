// The second sum is one that the analysis of values leaves out.
// expect: violated:assertion --adt none --memory sc --smr gc

#include <assert.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>

struct node { long value; };
static atomic_uintptr_t word;

void init(void) { word = (uintptr_t)calloc(1, sizeof(struct node)); }

void mark(void) {
    uintptr_t old = word;
    assert((old & 2) == 0);
    atomic_compare_exchange_strong(&word, &old, old + 1);
}
