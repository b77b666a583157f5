// A doubly linked queue under a mutex.
// expect: verified --smr none

#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>
struct n { struct n *prev, *next; int v; };
static struct n *front, *back;
static pthread_mutex_t mu = PTHREAD_MUTEX_INITIALIZER;
void enqueue(int v) {
    struct n *x = malloc(sizeof *x);
    x->v = v; x->next = NULL;
    pthread_mutex_lock(&mu);
    x->prev = back;
    if (back) back->next = x; else front = x;
    back = x;
    pthread_mutex_unlock(&mu);
}
bool dequeue(int *v) {
    pthread_mutex_lock(&mu);
    struct n *x = front;
    if (x) { front = x->next; if (front) front->prev = NULL; else back = NULL; }
    pthread_mutex_unlock(&mu);
    if (!x) return false;
    *v = x->v; free(x);
    return true;
}
