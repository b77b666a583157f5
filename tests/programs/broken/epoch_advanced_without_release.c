// The epoch goes round, and is advanced with a relaxed store. So no `enterQ` happens before a free.
// expect: broken --spec ebr

#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
#include <pthread.h>
#include "tmr.h"
#define ACQ(x) atomic_load_explicit(&(x), memory_order_acquire)
#define REL(x, v) atomic_store_explicit(&(x), v, memory_order_release)
#define FENCE() atomic_thread_fence(memory_order_seq_cst)
struct record { atomic_bool active; atomic_int seen; struct record *next; };
static _Atomic(struct record *) records;
static atomic_int epoch;
static pthread_mutex_t m = PTHREAD_MUTEX_INITIALIZER;
static _Thread_local struct record *self;
static _Thread_local void *waiting;
static _Thread_local int due;
void join(void) {
    self = malloc(sizeof *self);
    atomic_init(&self->active, false);
    atomic_init(&self->seen, 0);
    struct record *first = atomic_load_explicit(&records, memory_order_relaxed);
    do self->next = first;
    while (!atomic_compare_exchange_weak_explicit(&records, &first, self, memory_order_seq_cst, memory_order_relaxed));
}
void reclaim(void) {
    pthread_mutex_lock(&m);
    int now = atomic_load_explicit(&epoch, memory_order_relaxed);
    for (struct record *r = ACQ(records); r != NULL; r = r->next)
        if (ACQ(r->active) && ACQ(r->seen) != now) { pthread_mutex_unlock(&m); return; }
    atomic_store_explicit(&epoch, (now + 1) % 4, memory_order_relaxed);
    pthread_mutex_unlock(&m);
}
void leaveQ(void) {
    pthread_mutex_lock(&m);
    REL(self->seen, atomic_load_explicit(&epoch, memory_order_relaxed));
    REL(self->active, true);
    pthread_mutex_unlock(&m);
    FENCE();
}
void enterQ(void) { REL(self->active, false); }
void retire(void *node) {
    FENCE();
    if (waiting != NULL) {
        if (ACQ(epoch) == due) { free(waiting); waiting = NULL; }
        return;
    }
    pthread_mutex_lock(&m);
    due = (atomic_load_explicit(&epoch, memory_order_relaxed) + 3) % 4;
    pthread_mutex_unlock(&m);
    waiting = node;
}
