// An unbounded queue for one producer and one consumer.
// expect: verified --smr none --single spsc_enqueue --single spsc_dequeue

#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
struct node { _Atomic(struct node *) next; int value; };
struct spsc { struct node *head, *tail; };
void spsc_init(struct spsc *q) { q->head = q->tail = calloc(1, sizeof(struct node)); }
void spsc_enqueue(struct spsc *q, int value) {
    struct node *n = malloc(sizeof *n);
    n->value = value; atomic_init(&n->next, NULL);
    atomic_store_explicit(&q->tail->next, n, memory_order_release);
    q->tail = n;
}
bool spsc_dequeue(struct spsc *q, int *value) {
    struct node *next = atomic_load_explicit(&q->head->next, memory_order_acquire);
    if (!next) return false;
    *value = next->value;
    free(q->head); q->head = next;
    return true;
}
