// A mark in a pointer that is set by adding one, and cleared by subtracting it.
// expect: verified --smr gc --memory sc

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>

struct node { int key; atomic_uintptr_t next; };
struct window { atomic_uintptr_t *link; struct node *node; uintptr_t next; };
static atomic_uintptr_t head;

static bool swing(atomic_uintptr_t *link, uintptr_t old, uintptr_t new) {
    return atomic_compare_exchange_strong(link, &old, new);
}

static bool seek(int key, struct window *at) {
again:
    at->link = &head;
    for (at->node = (struct node *)head; at->node; at->node = (struct node *)at->next) {
        at->next = at->node->next;
        if (at->next & 1) {
            at->next -= 1;
            if (!swing(at->link, (uintptr_t)at->node, at->next)) goto again;
        } else if (at->node->key >= key) {
            return at->node->key == key;
        } else {
            at->link = &at->node->next;
        }
    }
    return false;
}

bool set_insert(int key) {
    struct window at;
    struct node *node = malloc(sizeof *node);
    node->key = key;
    do {
        if (seek(key, &at)) return false;
        node->next = (uintptr_t)at.node;
    } while (!swing(at.link, (uintptr_t)at.node, (uintptr_t)node));
    return true;
}

bool set_remove(int key) {
    struct window at;
    do {
        if (!seek(key, &at)) return false;
    } while (!swing(&at.node->next, at.next, at.next + 1));
    return true;
}
