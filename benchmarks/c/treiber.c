/* Treiber's stack in C11, with a hazard pointer. */
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>

#include "tmr.h"

struct node {
    data_t value;
    struct node *next;
};

typedef struct {
    _Atomic(struct node *) top;
} treiber_t;

void treiber_init(treiber_t *stack)
{
    atomic_init(&stack->top, NULL);
}

void treiber_push(treiber_t *stack, data_t value)
{
    struct node *node = malloc(sizeof *node);
    node->value = value;
    node->next = atomic_load(&stack->top);
    while (!atomic_compare_exchange_weak(&stack->top, &node->next, node)) {
    }
}

bool treiber_pop(treiber_t *stack, data_t *out)
{
    struct node *top;
    while ((top = atomic_load(&stack->top)) != NULL) {
        protect(top, 0);
        if (top != atomic_load(&stack->top))
            continue;
        if (atomic_compare_exchange_weak(&stack->top, &top, top->next)) {
            *out = top->value;
            retire(top);
            break;
        }
    }
    unprotect(0);
    return top != NULL;
}
