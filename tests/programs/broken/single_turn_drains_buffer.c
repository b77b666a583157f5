// Store buffering: the producer's peek misses a dequeue, while the consumer misses the enqueue before that peek.
// expect: broken:not-linearizable --smr gc --memory tso --single enqueue,peek --single dequeue
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
typedef int data_t;
#define EMPTY (-1)
struct node { data_t value; _Atomic(struct node *) next; };
static _Atomic(struct node *) head;
static struct node *tail;
void init(void) { tail = malloc(sizeof *tail); atomic_init(&tail->next, NULL); atomic_init(&head, tail); }
void enqueue(data_t value)
{
    struct node *node = malloc(sizeof *node), *last = tail;
    node->value = value;
    atomic_init(&node->next, NULL);
    tail = node;
    atomic_store_explicit(&last->next, node, memory_order_release);
}
data_t dequeue(void)
{
    struct node *first = atomic_load_explicit(&head, memory_order_acquire);
    struct node *next = atomic_load_explicit(&first->next, memory_order_acquire);
    if (next == NULL) return EMPTY;
    data_t value = next->value;
    atomic_store_explicit(&head, next, memory_order_release);
    return value;
}
data_t peek(void)
{
    for (;;) {
        struct node *first = atomic_load_explicit(&head, memory_order_acquire);
        struct node *next = atomic_load_explicit(&first->next, memory_order_acquire);
        if (next == NULL) return EMPTY;
        data_t value = next->value;
        if (first == atomic_load_explicit(&head, memory_order_acquire)) return value;
    }
}
