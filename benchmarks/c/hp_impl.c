/* Hazard pointers in C11, with two slots for each thread. */
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>

#include "tmr.h"

struct record {
    _Atomic(void *) hazard[2];
    struct record *next;
};

struct retired {
    void *node;
    struct retired *next;
};

static _Atomic(struct record *) records;
static _Thread_local struct record *mine;
static _Thread_local struct retired *backlog;

void join(void)
{
    mine = calloc(1, sizeof *mine);
    while (!atomic_compare_exchange_weak(&records, &mine->next, mine)) {
    }
}

void protect(void *node, int slot)
{
    atomic_store_explicit(&mine->hazard[slot], node, memory_order_release);
    atomic_thread_fence(memory_order_seq_cst); /* before the caller's second look */
}

void unprotect(int slot)
{
    atomic_store_explicit(&mine->hazard[slot], NULL, memory_order_release);
}

static bool is_protected(void *node)
{
    for (struct record *record = atomic_load(&records); record != NULL; record = record->next)
        for (int slot = 0; slot < 2; slot++)
            if (atomic_load_explicit(&record->hazard[slot], memory_order_acquire) == node)
                return true;
    return false;
}

/* Frees the newest entries of the backlog, up to the first that is still protected. */
void retire(void *node)
{
    struct retired *entry = malloc(sizeof *entry);
    entry->node = node;
    entry->next = backlog;
    backlog = entry;
    atomic_thread_fence(memory_order_seq_cst); /* before the scan */
    while (backlog != NULL && !is_protected(backlog->node)) {
        entry = backlog;
        backlog = entry->next;
        free(entry->node);
        free(entry);
    }
}
