// A grace period that spins. Inside the caller's own section it never ends, as the scheme demands.
// expect: verified --spec rcu --memory sc

#include <stdatomic.h>
#include <stdlib.h>

struct reader { atomic_int inside; struct reader *next; };
static _Atomic(struct reader *) readers;
static _Thread_local struct reader *me;
static _Thread_local long depth;

void join(void) {
    me = calloc(1, sizeof *me);
    struct reader *first = readers;
    do me->next = first;
    while (!atomic_compare_exchange_weak(&readers, &first, me));
}

void rcu_read_lock(void) { if (depth++ == 0) me->inside = 1; }
void rcu_read_unlock(void) { if (--depth == 0) me->inside = 0; }

void synchronize_rcu(void) {
    for (struct reader *it = readers; it; it = it->next)
        while (it->inside) {}
}

void retire(void *node) {
    for (struct reader *it = readers; it; it = it->next)
        if (it->inside) return;
    free(node);
}
