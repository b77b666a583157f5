/* Broken hazard pointers: no fence follows the store in protect, so a scan can miss it. */
#include <stdatomic.h>
#include <stdlib.h>

#include "tmr.h"

struct record {
    _Atomic(void *) hazard[2];
    struct record *next;
};

static _Atomic(struct record *) records;
static _Thread_local struct record *mine;

void join(void)
{
    mine = calloc(1, sizeof *mine);
    while (!atomic_compare_exchange_strong(&records, &mine->next, mine)) {
    }
}

void protect(void *node, int slot)
{
    atomic_store_explicit(&mine->hazard[slot], node, memory_order_release);
}

void unprotect(int slot)
{
    atomic_store_explicit(&mine->hazard[slot], NULL, memory_order_release);
}

void retire(void *node)
{
    atomic_thread_fence(memory_order_seq_cst);
    for (struct record *record = atomic_load(&records); record != NULL; record = record->next)
        if (atomic_load(&record->hazard[0]) == node || atomic_load(&record->hazard[1]) == node)
            return;
    free(node);
}
