// A pop and the scan both write `seen`, the scan plainly and while the node is still protected.
// expect: broken --smr none

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

typedef struct rs_item {
	struct rs_item *	next;
	struct rs_item *	gc_next;
	void *			obj;
	int seen;
} rs_item_t;

typedef struct rs_tls {
	rs_item_t * _Atomic	guard;
	rs_item_t *		limbo;
	struct rs_tls *		peer;
} rs_tls_t;

typedef struct {
	rs_item_t * _Atomic	top;
	rs_tls_t * _Atomic	threads;
	pthread_key_t		key;
} rs_t;

rs_t *
rs_create(void)
{
	rs_t *rs = calloc(1, sizeof(rs_t));

	if (rs != NULL && pthread_key_create(&rs->key, NULL) != 0) {
		free(rs);
		return NULL;
	}
	return rs;
}

static rs_tls_t *
rs_self(rs_t *rs)
{
	rs_tls_t *t = pthread_getspecific(rs->key), *first;

	if (__builtin_expect(t == NULL, 0)) {
		t = calloc(1, sizeof(rs_tls_t));
		first = atomic_load(&rs->threads);
		do {
			t->peer = first;
		} while (!atomic_compare_exchange_weak(&rs->threads, &first, t));
		pthread_setspecific(rs->key, t);
	}
	return t;
}

static int
rs_guarded(rs_t *rs, const rs_item_t *it)
{
	for (rs_tls_t *t = atomic_load(&rs->threads); t != NULL; t = t->peer) {
		if (atomic_load(&t->guard) == it)
			return 1;
	}
	return 0;
}

static void
rs_collect(rs_t *rs, rs_tls_t *self)
{
	rs_item_t *it = self->limbo, *next;

	for (self->limbo = NULL; it != NULL; it = next) {
		next = it->gc_next;
		if (rs_guarded(rs, it)) {
			it->seen = 0;
			it->gc_next = self->limbo;
			self->limbo = it;
		} else {
			free(it);
		}
	}
}

int
rs_push(rs_t *rs, void *obj)
{
	rs_item_t *it = malloc(sizeof(rs_item_t)), *top;

	if (it == NULL) {
		errno = ENOMEM;
		return -1;
	}
	it->obj = obj;
	top = atomic_load(&rs->top);
	do {
		it->next = top;
	} while (!atomic_compare_exchange_weak(&rs->top, &top, it));
	return 0;
}

void *
rs_pop(rs_t *rs)
{
	rs_tls_t *self = rs_self(rs);
	rs_item_t *it;
	void *obj;

	do {
		it = atomic_load(&rs->top);
		atomic_store(&self->guard, it);
		if (it == NULL) {
			errno = ENOENT;
			return NULL;
		}
	} while (it != atomic_load(&rs->top) ||
	    (__atomic_store_n(&it->seen, 1, __ATOMIC_SEQ_CST), 0) ||
	    !atomic_compare_exchange_strong(&rs->top, &it, it->next));
	atomic_store(&self->guard, NULL);

	obj = it->obj;
	it->gc_next = self->limbo;
	self->limbo = it;
	rs_collect(rs, self);
	return obj;
}
