// The counter wraps before it meets the bound.
// expect: broken:not-lock-free --smr gc --adt none --check lock-free --memory sc
static _Atomic int busy;
void run(void) { busy = 1; for (unsigned i = 0; i < 5000000000UL; i++) { } }
