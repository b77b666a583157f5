// A stack under a test-and-test-and-set lock with back-off, and a length.
// expect: verified --smr none

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdlib.h>
struct item { struct item *below; int payload; };
typedef struct { atomic_flag guard; struct item *head; size_t length; } stack_t;
static void take(stack_t *s) {
    unsigned delay = 1;
    while (atomic_flag_test_and_set_explicit(&s->guard, memory_order_acquire)) {
        for (unsigned i = 0; i < delay; i++) __asm__ volatile("pause");
        if (delay < 1024) delay *= 2;
    }
}
static void give(stack_t *s) { atomic_flag_clear_explicit(&s->guard, memory_order_release); }
void stack_init(stack_t *s) { atomic_flag_clear(&s->guard); s->head = NULL; s->length = 0; }
bool stack_push(stack_t *s, int payload) {
    struct item *it = malloc(sizeof *it);
    if (!it) return false;
    it->payload = payload;
    take(s); it->below = s->head; s->head = it; s->length++; give(s);
    return true;
}
bool stack_pop(stack_t *s, int *out) {
    take(s);
    if (s->length == 0) { give(s); return false; }
    struct item *it = s->head;
    s->head = it->below; s->length--;
    give(s);
    *out = it->payload; free(it);
    return true;
}
size_t stack_size(stack_t *s) { take(s); size_t n = s->length; give(s); return n; }
