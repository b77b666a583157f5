// expect: verified --single spsc_enqueue --single spsc_dequeue --memory c11
// expect: verified --single spsc_enqueue --single spsc_dequeue --memory tso
// A linked queue for one producer and one consumer.
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
struct cell {
    _Atomic(struct cell *) next;
    int item;
};
struct spsc {
    struct cell *rd;
    char pad[64];
    struct cell *wr;
};
struct spsc *spsc_create(void) {
    struct spsc *q = malloc(sizeof *q);
    q->rd = q->wr = calloc(1, sizeof(struct cell));
    return q;
}
bool spsc_enqueue(struct spsc *q, int item) {
    struct cell *c = malloc(sizeof *c);
    if (!c) return false;
    c->item = item;
    atomic_init(&c->next, NULL);
    atomic_store_explicit(&q->wr->next, c, memory_order_release);
    q->wr = c;
    return true;
}
bool spsc_dequeue(struct spsc *q, int *out) {
    struct cell *c = atomic_load_explicit(&q->rd->next, memory_order_acquire);
    if (!c) return false;
    *out = c->item;
    free(q->rd);
    q->rd = c;
    return true;
}
