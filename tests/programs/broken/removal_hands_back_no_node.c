// The removal of the first node reports success, and forgets to hand that node back.
// expect: violated:assertion --smr none

#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>

struct node { struct node *next; int key; };
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct node *head;

static struct node **place(int key) {
    struct node **link = &head;
    while (*link && (*link)->key < key) link = &(*link)->next;
    return link;
}

bool set_insert(struct node *node) {
    pthread_mutex_lock(&lock);
    struct node **link = place(node->key);
    bool is_new = !*link || (*link)->key != node->key;
    if (is_new) { node->next = *link; *link = node; }
    pthread_mutex_unlock(&lock);
    return is_new;
}

bool set_remove(int key, struct node **out) {
    pthread_mutex_lock(&lock);
    struct node **link = place(key), *node = *link;
    bool is_found = node && node->key == key;
    if (is_found) *link = node->next;
    if (is_found && link != &head) *out = node;
    pthread_mutex_unlock(&lock);
    return is_found;
}
