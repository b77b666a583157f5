// contains ends on a relaxed load, and the acquire fence comes only at the thread's next call. A call of another thread that the client orders after it misses an earlier remove.
// expect: broken:not-linearizable --smr gc --memory c11
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
#include <pthread.h>
#include "tmr.h"
struct node { int key; atomic_int gone; _Atomic(struct node *) next; };
static _Atomic(struct node *) head;
static pthread_mutex_t m = PTHREAD_MUTEX_INITIALIZER;
#ifndef O
#define O memory_order_relaxed
#endif
#define ACQ(x) atomic_load_explicit(&(x), memory_order_acquire)
void init(void) { struct node *n = malloc(sizeof *n); atomic_init(&n->gone,0); atomic_init(&n->next,NULL); atomic_init(&head,n); }
bool add(int k) {
  atomic_thread_fence(memory_order_acquire);
  pthread_mutex_lock(&m);
  struct node *p = ACQ(head), *c = ACQ(p->next);
  while (c && c->key < k) { p = c; c = ACQ(c->next); }
  if (c && c->key == k) { pthread_mutex_unlock(&m); return false; }
  struct node *n = malloc(sizeof *n); n->key = k; atomic_init(&n->gone,0); atomic_init(&n->next,c);
  atomic_store_explicit(&p->next, n, memory_order_release);
  pthread_mutex_unlock(&m); return true;
}
bool remove(int k) {
  atomic_thread_fence(memory_order_acquire);
  pthread_mutex_lock(&m);
  struct node *p = ACQ(head), *c = ACQ(p->next);
  while (c && c->key < k) { p = c; c = ACQ(c->next); }
  if (!c || c->key != k) { pthread_mutex_unlock(&m); return false; }
  atomic_store_explicit(&c->gone, 1, memory_order_release);
  atomic_store_explicit(&p->next, ACQ(c->next), memory_order_release);
  pthread_mutex_unlock(&m); return true;
}
bool contains(int k) {
  atomic_thread_fence(memory_order_acquire);
  struct node *p = ACQ(head), *c = ACQ(p->next);
  while (c && c->key < k) c = ACQ(c->next);
  return c && c->key == k && !atomic_load_explicit(&c->gone, O);
}
