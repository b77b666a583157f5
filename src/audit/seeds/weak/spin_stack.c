// expect: verified --smr none --memory c11
// expect: verified --smr none --memory tso
/* A stack behind one spin lock. The list is plain memory, and pop frees its node at once. */
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>

#include "tmr.h"

struct node {
    data_t value;
    struct node *next;
};

static atomic_flag busy = ATOMIC_FLAG_INIT;
static struct node *top;

static void lock(void)
{
    while (atomic_flag_test_and_set_explicit(&busy, memory_order_acquire))
        ;
}

static void unlock(void)
{
    atomic_flag_clear_explicit(&busy, memory_order_release);
}

void push(data_t value)
{
    struct node *node = malloc(sizeof *node);
    node->value = value;
    lock();
    node->next = top;
    top = node;
    unlock();
}

data_t pop(void)
{
    lock();
    struct node *first = top;
    if (first == NULL) {
        unlock();
        return EMPTY;
    }
    top = first->next;
    unlock();

    data_t value = first->value;
    free(first);
    return value;
}
