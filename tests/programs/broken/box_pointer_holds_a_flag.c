// A push puts the number 1 where a spare node's box would be, and a pop then finds nothing.
// expect: violated:not-linearizable --smr gc --memory sc

#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>

struct box { int data; };
struct node { struct box *box; struct node *next; int visits; };
static struct node *_Atomic top, *spare;

void init(void)
{
    top = calloc(1, sizeof *spare);
    spare = calloc(1, sizeof *spare);
}

void push(int data)
{
    struct node *node = calloc(1, sizeof *node), *seen;
    node->box = calloc(1, sizeof *node->box);
    node->box->data = data;
    (top ? spare : node)->visits = 0;
    spare->box = (struct box *)1;
    do node->next = seen = top; while (!atomic_compare_exchange_strong(&top, &seen, node));
}

bool pop(int *data)
{
    struct node *seen = top;
    do {
        if (spare->box == (struct box *)1 || seen->next == NULL) return false;
    } while (!atomic_compare_exchange_strong(&top, &seen, seen->next));
    *data = seen->box->data;
    return true;
}
