// The key is the parameter that is compared, wherever it stands.
// expect: verified --smr none

#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>

struct node { struct node *next; int key; void *value; };
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct node *head;

static struct node **place(int key) {
    struct node **link = &head;
    while (*link && (*link)->key < key) link = &(*link)->next;
    return link;
}

void *map_put(void *value, int key) {
    void *old = NULL;
    pthread_mutex_lock(&lock);
    struct node **link = place(key);
    if (*link && (*link)->key == key) {
        old = (*link)->value;
        (*link)->value = value;
    } else {
        struct node *node = malloc(sizeof *node);
        *node = (struct node){ *link, key, value };
        *link = node;
    }
    pthread_mutex_unlock(&lock);
    return old;
}

void *map_get(int key) {
    pthread_mutex_lock(&lock);
    struct node *node = *place(key);
    void *value = node && node->key == key ? node->value : NULL;
    pthread_mutex_unlock(&lock);
    return value;
}
