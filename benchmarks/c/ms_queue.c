/* Michael and Scott's queue in C11, with two hazard pointers. NULL means that it is empty. */
#include <stdatomic.h>
#include <stdlib.h>

#include "tmr.h"

#define CAS(place, old, new) __sync_bool_compare_and_swap(place, old, new)
#define LOAD(place) __atomic_load_n(place, __ATOMIC_SEQ_CST)

typedef struct node {
    void *payload;
    struct node *next;
} node_t;

typedef struct {
    node_t *head;
    node_t *tail;
} msq_t;

static node_t *acquire(node_t **place, int slot)
{
    node_t *node;
    do {
        node = LOAD(place);
        protect(node, slot);
    } while (node != LOAD(place));
    return node;
}

msq_t *msq_create(void)
{
    msq_t *queue = malloc(sizeof *queue);
    queue->head = queue->tail = calloc(1, sizeof(node_t));
    return queue;
}

void msq_enqueue(msq_t *queue, void *payload)
{
    node_t *node = calloc(1, sizeof *node);
    node->payload = payload;
    for (;;) {
        node_t *tail = acquire(&queue->tail, 0);
        node_t *next = LOAD(&tail->next);
        if (next) {
            CAS(&queue->tail, tail, next);
        } else if (CAS(&tail->next, NULL, node)) {
            CAS(&queue->tail, tail, node);
            break;
        }
    }
    unprotect(0);
}

void *msq_dequeue(msq_t *queue)
{
    void *payload = NULL;
    for (;;) {
        node_t *head = acquire(&queue->head, 0);
        node_t *tail = LOAD(&queue->tail);
        node_t *next = LOAD(&head->next);
        protect(next, 1);
        if (head != LOAD(&queue->head))
            continue;
        if (!next)
            break;
        if (head == tail) {
            CAS(&queue->tail, tail, next);
        } else if (CAS(&queue->head, head, next)) {
            payload = next->payload;
            retire(head);
            break;
        }
    }
    unprotect(0);
    unprotect(1);
    return payload;
}
