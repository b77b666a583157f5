// A release store of zero may come after another thread's later request, which then looks answered.
// expect: broken --spec ebr

#include <stdatomic.h>
#include <stdlib.h>
#include "tmr.h"
struct record { atomic_int active, pending; struct record *next; };
static _Atomic(struct record *) records;
static _Thread_local struct record *self;
void join(void) {
    self = malloc(sizeof *self);
    atomic_init(&self->active, 0); atomic_init(&self->pending, 0);
    struct record *first = atomic_load(&records);
    do self->next = first; while (!atomic_compare_exchange_weak(&records, &first, self));
}
void leaveQ(void) { atomic_store(&self->active, 1); }
void enterQ(void) { atomic_store_explicit(&self->pending, 0, memory_order_release); atomic_store(&self->active, 0); }
void retire(void *node) {
    for (struct record *r = atomic_load(&records); r; r = r->next) {
        atomic_store(&r->pending, 1);
        if (atomic_load(&r->active) && atomic_load(&r->pending)) return;
    }
    free(node);
}
