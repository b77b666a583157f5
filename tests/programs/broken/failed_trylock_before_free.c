// The failed trylock comes after the release fence, so it races with the next owner's free.
// expect: violated:data-race --smr none --adt none --memory c11
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

struct node { pthread_mutex_t mutex; };

static struct node *shared;
static atomic_int state;

static int move(int from, int to)
{
    return atomic_compare_exchange_strong_explicit(&state, &from, to, memory_order_acq_rel, memory_order_relaxed);
}

void init(void)
{
    shared = malloc(sizeof *shared);
    pthread_mutex_init(&shared->mutex, NULL);
}

void use(void)
{
    if (!move(0, 1))
        return;
    struct node *node = shared;
    pthread_mutex_lock(&node->mutex);
    atomic_thread_fence(memory_order_release);
    if (pthread_mutex_trylock(&node->mutex) == 0)
        abort();
    atomic_store_explicit(&state, 2, memory_order_relaxed);
}

void take_over(void)
{
    if (!move(2, 3))
        return;
    struct node *node = shared;
    shared = NULL;
    free(node);
}
