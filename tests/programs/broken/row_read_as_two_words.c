// The scan reads a row in one access of two words, and stops after three rows that are in use.
// expect: broken --spec hp --slots 1 --memory sc

#include <stdatomic.h>
#include <stdlib.h>

struct pair {
    _Alignas(16) void *hazard;
    long busy;
};

static struct pair rows[4];

void protect(int tid, void *p, int slot) {
    __atomic_store_n(&rows[tid].busy, 1, __ATOMIC_SEQ_CST);
    __atomic_store_n(&rows[tid].hazard, p, __ATOMIC_SEQ_CST);
}

void unprotect(int tid, int slot) {
    __atomic_store_n(&rows[tid].hazard, NULL, __ATOMIC_SEQ_CST);
}

void retire(int tid, void *p) {
    int busy = 0;
    for (int i = 0; i < 4; i++) {
        struct pair row;
        __atomic_load(&rows[i], &row, __ATOMIC_SEQ_CST);
        if (row.hazard == p) return;
        if (row.busy && ++busy == 3) break;
    }
    free(p);
}
