// Clearing the sentinel's link loses every node but the last.
// expect: violated:leak --smr none --adt none --check leaks --memory sc

#include <stdatomic.h>
#include <stdlib.h>

struct node { struct node *_Atomic next; };
static struct node stub;
static struct node *_Atomic tail = &stub;

void put(void)
{
    struct node *node = calloc(1, sizeof *node);
    struct node *last = atomic_exchange(&tail, node);
    last->next = node;
}

void drop(void) { stub.next = NULL; }
