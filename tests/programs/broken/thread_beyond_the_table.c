// A thread whose number is past the end of the table protects nothing.
// expect: broken --spec hp --slots 1 --name get_tid=thread --memory sc

#include <stdatomic.h>
#include <stdlib.h>
#define N 3
extern int get_tid(void);
static void *_Atomic hazard[N];
void protect(void *p, int slot) { int t = get_tid(); if (t < N) atomic_store(&hazard[t], p); /* BUG: later threads protect nothing */ }
void unprotect(int slot) { int t = get_tid(); if (t < N) atomic_store(&hazard[t], NULL); }
void retire(void *p) {
    for (int i = 0; i < N; i++) if (atomic_load(&hazard[i]) == p) return;
    free(p);
}
