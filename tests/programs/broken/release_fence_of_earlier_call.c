// A dequeue relies on the release fence of an earlier call, which misses what the client has ordered since.
// expect: broken --smr gc

#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
#include "tmr.h"
struct node { data_t value; _Atomic(struct node *) next; };
static _Atomic(struct node *) head;
static _Thread_local struct node *first, *second;
#define ACQ(x) atomic_load_explicit(&(x), memory_order_acquire)
void init(void) { struct node *d = malloc(sizeof *d); atomic_init(&d->next, NULL); atomic_init(&head, d); }
/* Looks ahead for the next dequeue. */
static void prefetch(void) {
    first = ACQ(head);
    second = ACQ(first->next);
    atomic_thread_fence(memory_order_release);
}
void enqueue(data_t v) {
    struct node *n = malloc(sizeof *n); n->value = v; atomic_init(&n->next, NULL);
    struct node *last = ACQ(head);
    for (;;) {
        struct node *next = NULL;
        if (atomic_compare_exchange_strong_explicit(&last->next, &next, n, memory_order_acq_rel, memory_order_acquire)) break;
        last = next;
    }
    prefetch();
}
data_t dequeue(void) {
    for (;;) {
        if (second != NULL) {
            struct node *f = first, *s = second;
            if (atomic_compare_exchange_strong_explicit(&head, &f, s, memory_order_relaxed, memory_order_relaxed)) {
                atomic_thread_fence(memory_order_acquire);
                data_t v = s->value;
                first = second = NULL;
                return v;
            }
            atomic_thread_fence(memory_order_acquire);
        }
        prefetch();
        if (second == NULL) return EMPTY;
    }
}
