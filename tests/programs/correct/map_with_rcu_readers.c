// A map whose readers use RCU, and whose writers take a mutex.
// expect: verified --smr rcu

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
#include "tmr.h"
struct pair { int key; long value; _Atomic(struct pair *) next; };
static _Atomic(struct pair *) table;
static pthread_mutex_t writer = PTHREAD_MUTEX_INITIALIZER;
bool map_insert(int key, long value) {
    pthread_mutex_lock(&writer);
    for (struct pair *p = table; p; p = p->next)
        if (p->key == key) { pthread_mutex_unlock(&writer); return false; }
    struct pair *p = malloc(sizeof *p);
    p->key = key; p->value = value; atomic_init(&p->next, table);
    table = p;
    pthread_mutex_unlock(&writer);
    return true;
}
bool map_remove(int key) {
    pthread_mutex_lock(&writer);
    _Atomic(struct pair *) *link = &table;
    struct pair *p;
    while ((p = *link) && p->key != key) link = &p->next;
    if (p) *link = p->next;
    pthread_mutex_unlock(&writer);
    if (!p) return false;
    synchronize_rcu();
    free(p);
    return true;
}
bool map_get(int key, long *value) {
    rcu_read_lock();
    struct pair *p = table;
    while (p && p->key != key) p = p->next;
    if (p) *value = p->value;
    rcu_read_unlock();
    return p != NULL;
}
