// The code says that there is no value, even if only safety is asked for.
// expect: verified --smr gc --adt none

#include <stdatomic.h>
#include <stdlib.h>

struct node { long value; struct node *next; };
static struct node *_Atomic top;

void push(long value) {
    struct node *node = malloc(sizeof *node);
    *node = (struct node){ value, NULL };
    while (!atomic_compare_exchange_weak(&top, &node->next, node)) {}
}

int pop(long *out) {
    struct node *node = top;
    while (node && !atomic_compare_exchange_weak(&top, &node, node->next)) {}
    if (!node) return -1;
    *out = node->value;
    return 0;
}
