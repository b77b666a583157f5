// A relaxed write does not itself happen before its reader, so the plain read races with it.
// expect: violated:data-race --smr gc --adt none --memory c11
#include <assert.h>

static int flag;

void raise_flag(void)
{
    int expected = 0;
    __atomic_compare_exchange_n(&flag, &expected, 1, 0, __ATOMIC_RELAXED, __ATOMIC_RELAXED);
}

void look(void)
{
    if (__atomic_load_n(&flag, __ATOMIC_ACQUIRE))
        assert(flag == 1);
}
