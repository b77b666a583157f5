// A thread whose number is past the end of the table protects nothing.
// expect: broken --spec hp --slots 1 --name get_tid=thread --memory sc

#include <stdatomic.h>
#include <stdlib.h>

#define ROWS 3

extern int get_tid(void);
static void *_Atomic hazard[ROWS];

void protect(void *p, int slot) {
    int row = get_tid();
    if (row < ROWS) atomic_store(&hazard[row], p);
}

void unprotect(int slot) {
    int row = get_tid();
    if (row < ROWS) atomic_store(&hazard[row], NULL);
}

void retire(void *p) {
    for (int row = 0; row < ROWS; row++) {
        if (atomic_load(&hazard[row]) == p) return;
    }
    free(p);
}
