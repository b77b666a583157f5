// A reader unlinks the node whose read lock it holds, and never unlocks. A writer that has the node waits for ever.
// expect: broken:deadlock --adt none --check deadlock --memory sc

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

struct node { pthread_rwlock_t lock; };
static _Atomic(struct node *) head;
static atomic_int flag;

void make(void) {
    struct node *node = malloc(sizeof *node);
    pthread_rwlock_init(&node->lock, NULL);
    head = node;
}

void reader(void) {
    struct node *node = head;
    if (!node) return;
    pthread_rwlock_rdlock(&node->lock);
    head = NULL;
    flag = 1;
    if (flag) flag = 0;
}

void writer(void) {
    struct node *node = head;
    if (!node) return;
    pthread_rwlock_wrlock(&node->lock);
    pthread_rwlock_unlock(&node->lock);
}
