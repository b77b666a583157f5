// `contains` reads each link by adding zero to it. That changes nothing, but it may still come before
// a release store that another thread has made. So two threads each add a key and miss the other's.
// expect: broken:not-linearizable --smr gc --memory c11
#include <limits.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>

#include "tmr.h"

struct node {
    data_t key;
    _Atomic uintptr_t next;
    atomic_bool locked;
};

static struct node *head;

static struct node *new_node(data_t key, struct node *next)
{
    struct node *node = malloc(sizeof *node);
    node->key = key;
    atomic_init(&node->next, (uintptr_t)next);
    atomic_init(&node->locked, false);
    return node;
}

static struct node *next_of(struct node *node)
{
    return (struct node *)atomic_fetch_add(&node->next, 0);
}

void init(void)
{
    head = new_node(INT_MIN, new_node(INT_MAX, NULL));
}

bool set_add(data_t key)
{
    struct node *left = head;
    for (;;) {
        while (atomic_exchange_explicit(&left->locked, true, memory_order_acquire))
            ;
        struct node *right = (struct node *)atomic_load_explicit(&left->next, memory_order_relaxed);
        if (right->key > key)
            atomic_store_explicit(&left->next, (uintptr_t)new_node(key, right), memory_order_release);
        atomic_store_explicit(&left->locked, false, memory_order_release);
        if (right->key >= key)
            return right->key != key;
        left = right;
    }
}

bool set_contains(data_t key)
{
    struct node *node = head;
    while (node->key < key)
        node = next_of(node);
    return node->key == key;
}
