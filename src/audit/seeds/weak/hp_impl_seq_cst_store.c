// expect: verified --spec hp --memory c11
// expect: verified --spec hp --memory tso
/* Hazard pointers with two slots for each thread. protect is a seq_cst store with no fence. */
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>

#include "tmr.h"

#define SLOTS 2

struct record {
    _Atomic(void *) slot[SLOTS];
    struct record *next;
};

static _Atomic(struct record *) records;
static _Thread_local struct record *self;
static _Thread_local void *waiting;

void join(void)
{
    self = malloc(sizeof *self);
    for (int i = 0; i < SLOTS; i++)
        atomic_init(&self->slot[i], NULL);
    struct record *first = atomic_load_explicit(&records, memory_order_relaxed);
    do {
        self->next = first;
    } while (!atomic_compare_exchange_weak_explicit(&records, &first, self,
                                                    memory_order_release, memory_order_relaxed));
}

void protect(void *node, int slot)
{
    atomic_store_explicit(&self->slot[slot], node, memory_order_seq_cst);
}

void unprotect(int slot)
{
    atomic_store_explicit(&self->slot[slot], NULL, memory_order_release);
}

static bool in_use(void *node)
{
    struct record *record = atomic_load_explicit(&records, memory_order_acquire);
    for (; record != NULL; record = record->next)
        for (int i = 0; i < SLOTS; i++)
            if (atomic_load_explicit(&record->slot[i], memory_order_acquire) == node)
                return true;
    return false;
}

void retire(void *node)
{
    atomic_thread_fence(memory_order_seq_cst);
    if (waiting != NULL && !in_use(waiting)) {
        free(waiting);
        waiting = NULL;
    }
    if (!in_use(node))
        free(node);
    else if (waiting == NULL)
        waiting = node;
}
