// A push also writes to the element after its own node.
// expect: violated --smr none --memory sc

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>

struct node { void *value; struct node *_Atomic next; };
struct top { struct node *node; uint64_t tag; };
static _Atomic struct top used, spare;

void stack_init(void)
{
    struct node *nodes = calloc(4, sizeof *nodes);
    for (int i = 0; i < 3; i++) nodes[i].next = &nodes[i + 1];
    spare = (struct top){ nodes, 0 };
}

static struct node *take(_Atomic struct top *list)
{
    struct top seen = *list;
    while (seen.node && !atomic_compare_exchange_weak(list, &seen, ((struct top){ seen.node->next, seen.tag + 1 }))) {}
    return seen.node;
}

static void give(_Atomic struct top *list, struct node *node)
{
    struct top seen = *list;
    do node->next = seen.node;
    while (!atomic_compare_exchange_weak(list, &seen, ((struct top){ node, seen.tag + 1 })));
}

bool stack_push(void *value)
{
    struct node *node = take(&spare);
    if (!node) return false;
    node->value = value;
    if (node->next) (node + 1)->value = value;
    if (((struct top)used).node == node + 1) abort();
    give(&used, node);
    return true;
}

bool stack_pop(void **value)
{
    struct node *node = take(&used);
    if (!node) return false;
    *value = node->value;
    give(&spare, node);
    return true;
}
