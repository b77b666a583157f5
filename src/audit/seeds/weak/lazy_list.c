// expect: verified --smr gc --memory c11
// expect: verified --smr gc --memory tso
/* A sorted set with a spin lock in each node and searches that take no lock. It frees nothing.
 * Locks acquire and release; links and marks have the orders READ and WRITE. */
#include <limits.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>

#include "tmr.h"

#define READ  memory_order_seq_cst
#define WRITE memory_order_seq_cst

struct node {
    data_t key;
    _Atomic(struct node *) next;
    atomic_bool removed;
    atomic_bool locked;
};

static struct node *head;

static struct node *new_node(data_t key, struct node *next)
{
    struct node *node = malloc(sizeof *node);
    node->key = key;
    atomic_init(&node->next, next);
    atomic_init(&node->removed, false);
    atomic_init(&node->locked, false);
    return node;
}

static void lock(struct node *node)
{
    while (atomic_exchange_explicit(&node->locked, true, memory_order_acquire))
        ;
}

static void unlock(struct node *node)
{
    atomic_store_explicit(&node->locked, false, memory_order_release);
}

/* Locks and returns the last node whose key is below `key`. Its successor goes to `after`. */
static struct node *lock_before(data_t key, struct node **after)
{
    for (;;) {
        struct node *left = head;
        struct node *right = atomic_load_explicit(&left->next, READ);
        while (right->key < key) {
            left = right;
            right = atomic_load_explicit(&left->next, READ);
        }
        lock(left);
        if (!atomic_load_explicit(&left->removed, memory_order_relaxed) &&
            !atomic_load_explicit(&right->removed, READ) &&
            atomic_load_explicit(&left->next, memory_order_relaxed) == right) {
            *after = right;
            return left;
        }
        unlock(left);
    }
}

void init(void)
{
    head = new_node(INT_MIN, new_node(INT_MAX, NULL));
}

bool set_add(data_t key)
{
    struct node *right;
    struct node *left = lock_before(key, &right);
    bool absent = right->key != key;
    if (absent)
        atomic_store_explicit(&left->next, new_node(key, right), WRITE);
    unlock(left);
    return absent;
}

bool set_remove(data_t key)
{
    struct node *right;
    struct node *left = lock_before(key, &right);
    bool present = right->key == key;
    if (present) {
        lock(right);
        atomic_store_explicit(&right->removed, true, WRITE);
        struct node *rest = atomic_load_explicit(&right->next, memory_order_relaxed);
        atomic_store_explicit(&left->next, rest, WRITE);
        unlock(right);
    }
    unlock(left);
    return present;
}

bool set_contains(data_t key)
{
    struct node *node = head;
    while (node->key < key)
        node = atomic_load_explicit(&node->next, READ);
    return node->key == key && !atomic_load_explicit(&node->removed, READ);
}
