// A sorted set under a read-write lock, walked through a pointer to the link.
// expect: verified --smr none

#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>
struct entry { long key; struct entry *next; };
static struct entry *entries;
static pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER;
static struct entry **seek(long key) {
    struct entry **at = &entries;
    while (*at && (*at)->key < key) at = &(*at)->next;
    return at;
}
bool set_insert(long key) {
    pthread_rwlock_wrlock(&lock);
    struct entry **at = seek(key);
    bool fresh = !*at || (*at)->key != key;
    if (fresh) { struct entry *e = malloc(sizeof *e); e->key = key; e->next = *at; *at = e; }
    pthread_rwlock_unlock(&lock);
    return fresh;
}
bool set_remove(long key) {
    pthread_rwlock_wrlock(&lock);
    struct entry **at = seek(key), *e = *at;
    bool found = e && e->key == key;
    if (found) { *at = e->next; free(e); }
    pthread_rwlock_unlock(&lock);
    return found;
}
bool set_contains(long key) {
    pthread_rwlock_rdlock(&lock);
    struct entry *e = *seek(key);
    bool found = e && e->key == key;
    pthread_rwlock_unlock(&lock);
    return found;
}
