// expect: verified --spec ebr --memory c11
// expect: verified --spec ebr --memory tso
/* Epochs that wrap after three steps. Each of the three bags of a thread holds one node, and any
 * further one is leaked. */
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>

#include "tmr.h"

struct record {
    atomic_bool active;
    atomic_int seen;
    struct record *next;
};

static _Atomic(struct record *) records;
static atomic_int epoch;
static _Thread_local struct record *self;
static _Thread_local void *young, *middle, *old;

void join(void)
{
    self = malloc(sizeof *self);
    atomic_init(&self->active, false);
    atomic_init(&self->seen, 0);
    struct record *first = atomic_load_explicit(&records, memory_order_relaxed);
    do {
        self->next = first;
    } while (!atomic_compare_exchange_weak_explicit(&records, &first, self,
                                                    memory_order_seq_cst, memory_order_relaxed));
}

/* Moves the epoch on if no thread in a section is behind. */
static void try_advance(int now)
{
    for (struct record *record = atomic_load(&records); record != NULL; record = record->next)
        if (atomic_load(&record->active) && atomic_load(&record->seen) != now)
            return;
    atomic_compare_exchange_strong(&epoch, &now, (now + 1) % 3);
}

void leaveQ(void)
{
    atomic_store(&self->active, true);
    int now = atomic_load(&epoch);
    if (now != atomic_load_explicit(&self->seen, memory_order_relaxed)) {
        atomic_store(&self->seen, now);
        if (old != NULL)
            free(old);
        old = middle;
        middle = young;
        young = NULL;
    }
    try_advance(now);
    atomic_thread_fence(memory_order_seq_cst);
}

void enterQ(void)
{
    atomic_store_explicit(&self->active, false, memory_order_release);
}

void retire(void *node)
{
    atomic_thread_fence(memory_order_seq_cst);
    if (young == NULL)
        young = node;
}
