// f takes the read lock twice and gives it back once, so the writer waits for ever.
// expect: violated:deadlock --smr gc --adt none --check deadlock

#include <stdint.h>
#include <stdlib.h>
#include <stdatomic.h>
#include <pthread.h>
#include "tmr.h"
pthread_rwlock_t l = PTHREAD_RWLOCK_INITIALIZER;
void f(void){ if (pthread_rwlock_tryrdlock(&l)) return; pthread_rwlock_tryrdlock(&l); pthread_rwlock_unlock(&l);}
void g(void){ pthread_rwlock_wrlock(&l); pthread_rwlock_unlock(&l);}
