// If a() is called after b(), as GCC on x86-64 does, f never returns.
// expect: broken:deadlock --smr gc --adt none --check deadlock

#include <stdint.h>
#include <stdlib.h>
#include <stdatomic.h>
#include <pthread.h>
#include "tmr.h"
static _Thread_local int t;
static int a(void){ t=1; return 0;} static int b(void){ t=2; return 0;} static void h(int x,int y){}
void f(void){ do { h(a(),b()); } while (t==1); }
