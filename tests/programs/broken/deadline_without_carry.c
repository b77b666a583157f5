// Half a second is added to a deadline with no carry, so the wait may return EINVAL.
// expect: broken --adt none --memory sc

#include <assert.h>
#include <errno.h>
#include <pthread.h>
#include <time.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;

void await(void) {
    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_nsec += 500000000;
    pthread_mutex_lock(&lock);
    int code = pthread_cond_timedwait(&changed, &lock, &deadline);
    assert(code == 0 || code == ETIMEDOUT);
    pthread_mutex_unlock(&lock);
}
