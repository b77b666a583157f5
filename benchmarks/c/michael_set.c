/* Michael's set in C11, with epochs. The low bit of a node's link says that it is removed. */
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>

#include "tmr.h"

#define MARK ((uintptr_t)1)
#define NODE(word) ((struct node *)((word) & ~MARK))

struct node {
    data_t key;
    _Atomic uintptr_t next;
};

typedef struct {
    _Atomic uintptr_t first;
} set_t;

/* Where a key is or belongs: the link that leads there, the node, and that node's own link. */
struct window {
    _Atomic uintptr_t *link;
    struct node *node;
    uintptr_t next;
};

static bool swing(_Atomic uintptr_t *link, uintptr_t from, uintptr_t to)
{
    return atomic_compare_exchange_strong(link, &from, to);
}

static bool locate(set_t *set, data_t key, struct window *at)
{
again:
    at->link = &set->first;
    at->node = NODE(atomic_load(at->link));
    while (at->node) {
        at->next = atomic_load(&at->node->next);
        if (at->next & MARK) {
            if (!swing(at->link, (uintptr_t)at->node, at->next & ~MARK))
                goto again;
            retire(at->node);
        } else if (at->node->key >= key) {
            return at->node->key == key;
        } else {
            at->link = &at->node->next;
        }
        at->node = NODE(at->next);
    }
    return false;
}

void set_init(set_t *set)
{
    atomic_init(&set->first, 0);
}

bool set_insert(set_t *set, data_t key)
{
    struct window at;
    struct node *node = malloc(sizeof *node);
    node->key = key;
    leaveQ();
    while (!locate(set, key, &at)) {
        atomic_init(&node->next, (uintptr_t)at.node);
        if (swing(at.link, (uintptr_t)at.node, (uintptr_t)node)) {
            enterQ();
            return true;
        }
    }
    enterQ();
    free(node);
    return false;
}

bool set_remove(set_t *set, data_t key)
{
    struct window at;
    leaveQ();
    while (locate(set, key, &at)) {
        if (!swing(&at.node->next, at.next, at.next | MARK))
            continue;
        if (swing(at.link, (uintptr_t)at.node, at.next))
            retire(at.node);
        enterQ();
        return true;
    }
    enterQ();
    return false;
}

bool set_contains(set_t *set, data_t key)
{
    struct window at;
    leaveQ();
    bool found = locate(set, key, &at);
    enterQ();
    return found;
}
