// A circular list with one pointer to its last node, under a spin lock.
// expect: verified --smr none

#include <pthread.h>
#include <stdlib.h>
struct ring { struct ring *succ; int datum; };
static struct ring *rear;
static pthread_spinlock_t spin;
void queue_init(void) { pthread_spin_init(&spin, PTHREAD_PROCESS_PRIVATE); }
void enqueue(int datum) {
    struct ring *r = malloc(sizeof *r);
    r->datum = datum;
    pthread_spin_lock(&spin);
    if (rear == NULL) r->succ = r; else { r->succ = rear->succ; rear->succ = r; }
    rear = r;
    pthread_spin_unlock(&spin);
}
int dequeue(int *datum) {
    pthread_spin_lock(&spin);
    if (rear == NULL) { pthread_spin_unlock(&spin); return -1; }
    struct ring *r = rear->succ;
    if (r == rear) rear = NULL; else rear->succ = r->succ;
    pthread_spin_unlock(&spin);
    *datum = r->datum; free(r);
    return 0;
}
