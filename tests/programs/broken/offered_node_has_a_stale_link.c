// A pop trusts the link that an offered node still has from its failed CAS.
// expect: violated:not-linearizable --smr gc --memory sc

#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>

struct node { int value; struct node *next; };
static struct node *_Atomic top, *_Atomic slot;

static bool swing(struct node *_Atomic *place, struct node *old, struct node *new) {
    return atomic_compare_exchange_strong(place, &old, new);
}

void push(int value) {
    struct node *node = malloc(sizeof *node);
    node->value = value;
    for (;;) {
        struct node *below = top;
        node->next = below;
        if (swing(&top, below, node)) return;
        if (swing(&slot, NULL, node) && !swing(&slot, node, NULL)) return;
    }
}

bool pop(int *out) {
    for (struct node *node; (node = top) != NULL;) {
        if (!swing(&top, node, node->next)) {
            node = slot;
            if (node == NULL || !swing(&slot, node, NULL)) continue;
            if (node->next != NULL) node = node->next;
        }
        *out = node->value;
        return true;
    }
    return false;
}
