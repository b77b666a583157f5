// The announcement has no fence, and the scan reads it with another signedness.
// expect: broken --spec ebr

#include <stdatomic.h>
#include <stdlib.h>
#include "tmr.h"
struct record { int active; struct record *next; };
static _Atomic(struct record *) records;
static _Thread_local struct record *self;
void join(void) {
    self = calloc(1, sizeof *self);
    struct record *first = atomic_load(&records);
    do self->next = first; while (!atomic_compare_exchange_weak(&records, &first, self));
}
void leaveQ(void) { __atomic_store_n(&self->active, -1, __ATOMIC_RELEASE); }
void enterQ(void) { __atomic_store_n(&self->active, 0, __ATOMIC_SEQ_CST); }
void retire(void *node) {
    for (struct record *r = atomic_load(&records); r; r = r->next)
        if (__atomic_load_n((unsigned *)&r->active, __ATOMIC_SEQ_CST)) return;
    free(node);
}
