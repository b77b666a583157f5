// The scan does not read the slot of the fourth thread.
// expect: broken --smr none --memory sc

#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>

#define MAX_THREADS 4

struct cell {
    long value;
    struct cell *next;
    struct cell *next_retired;
};

static _Atomic(struct cell *) top;

static _Atomic(struct cell *) hazard[MAX_THREADS];
static atomic_bool registered[MAX_THREADS];

static _Thread_local int my_id = -1;
static _Thread_local struct cell *my_retired;

/* Registers the thread on first use. It waits while every id is taken. */
static int thread_id(void)
{
    for (int i = 0; my_id < 0; i = (i + 1) % MAX_THREADS) {
        if (!atomic_exchange(&registered[i], true))
            my_id = i;
        else
            sched_yield();
    }
    return my_id;
}

static int by_address(const void *a, const void *b)
{
    uintptr_t x = (uintptr_t)*(struct cell *const *)a;
    uintptr_t y = (uintptr_t)*(struct cell *const *)b;
    return x < y ? -1 : x > y;
}

/* Frees each of this thread's retired cells that no slot holds. */
static void scan(void)
{
    struct cell *held[MAX_THREADS];
    size_t count = 0;

    for (int i = 0; i < MAX_THREADS - 1; i++) {
        struct cell *cell = atomic_load(&hazard[i]);
        if (cell)
            held[count++] = cell;
    }
    qsort(held, count, sizeof held[0], by_address);

    struct cell *rest = my_retired;
    my_retired = NULL;
    while (rest) {
        struct cell *cell = rest;
        rest = cell->next_retired;
        if (bsearch(&cell, held, count, sizeof held[0], by_address)) {
            cell->next_retired = my_retired;
            my_retired = cell;
        } else {
            free(cell);
        }
    }
}

void stack_push(long value)
{
    struct cell *cell = malloc(sizeof *cell);
    struct cell *seen = atomic_load(&top);
    cell->value = value;
    do
        cell->next = seen;
    while (!atomic_compare_exchange_weak(&top, &seen, cell));
}

bool stack_pop(long *value)
{
    int id = thread_id();
    struct cell *cell;

    while ((cell = atomic_load(&top))) {
        atomic_store(&hazard[id], cell);
        if (cell != atomic_load(&top))
            continue;
        struct cell *seen = cell;
        if (atomic_compare_exchange_strong(&top, &seen, cell->next))
            break;
    }
    atomic_store(&hazard[id], NULL);
    if (!cell)
        return false;

    *value = cell->value;
    cell->next_retired = my_retired;
    my_retired = cell;
    scan();
    return true;
}
