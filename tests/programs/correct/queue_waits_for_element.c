// A queue with no dummy node under a mutex, whose dequeue waits for an element.
// expect: verified --smr none

#include <pthread.h>
#include <stdlib.h>
typedef struct cell { void *item; struct cell *link; } cell;
typedef struct { cell *first, *last; pthread_mutex_t m; pthread_cond_t nonempty; } queue;
queue *queue_new(void) {
    queue *q = calloc(1, sizeof *q);
    pthread_mutex_init(&q->m, NULL); pthread_cond_init(&q->nonempty, NULL);
    return q;
}
void queue_enqueue(queue *q, void *item) {
    cell *c = malloc(sizeof *c);
    *c = (cell){ .item = item };
    pthread_mutex_lock(&q->m);
    if (q->last) q->last->link = c; else q->first = c;
    q->last = c;
    pthread_cond_signal(&q->nonempty);
    pthread_mutex_unlock(&q->m);
}
void *queue_dequeue(queue *q) {
    pthread_mutex_lock(&q->m);
    while (!q->first) pthread_cond_wait(&q->nonempty, &q->m);
    cell *c = q->first;
    if (!(q->first = c->link)) q->last = NULL;
    pthread_mutex_unlock(&q->m);
    void *item = c->item; free(c);
    return item;
}
