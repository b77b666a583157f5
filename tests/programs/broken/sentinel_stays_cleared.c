// The consumer clears the sentinel's link, and does not set it again when a producer has followed.
// expect: violated:deadlock --smr gc --memory sc

#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <stddef.h>

#define WQ_POISON ((struct wq_link *)0xdead000000000100UL)

#define wq_read(x) __atomic_load_n(&(x), __ATOMIC_SEQ_CST)
#define wq_write(x, v) __atomic_store_n(&(x), (v), __ATOMIC_SEQ_CST)
#define wq_entry(ptr, type, member)                            \
	({                                                     \
		__auto_type link_ = (ptr);                     \
		(type *)((char *)link_ - offsetof(type, member)); \
	})

struct wq_link {
	struct wq_link *next;
};

struct work {
	void *argument;
	struct wq_link link;
};

struct wq_chain {
	struct wq_link anchor; /* anchor.next is the oldest link */
	struct wq_link *last;
};

struct workq {
	struct wq_chain chain;
	pthread_mutex_t turn;
};

/* A bare chain, or a queue, which begins with one. */
typedef union {
	struct wq_chain *chain;
	struct workq *queue;
} __attribute__((__transparent_union__)) wq_ref;

static struct wq_link *await_next(struct wq_link *link)
{
	struct wq_link *next;

	while (!(next = wq_read(link->next)))
		sched_yield();
	return next;
}

static void chain_put(wq_ref ref, struct wq_link *link)
{
	link->next = NULL;
	__auto_type before = __atomic_exchange_n(&ref.chain->last, link, __ATOMIC_SEQ_CST);
	wq_write(before->next, link);
}

static struct wq_link *chain_take(wq_ref ref)
{
	__auto_type c = ref.chain;

	if (wq_read(c->last) == &c->anchor)
		return NULL;

	__auto_type first = await_next(&c->anchor);
	__auto_type second = wq_read(first->next);

	wq_write(c->anchor.next, second);
	if (!second && !__sync_bool_compare_and_swap(&c->last, first, &c->anchor))
		await_next(first);
	first->next = WQ_POISON;
	return first;
}

void workq_init(struct workq *q)
{
	q->chain.anchor.next = NULL;
	q->chain.last = &q->chain.anchor;
	pthread_mutex_init(&q->turn, NULL);
}

void workq_enqueue(struct workq *q, struct work *work)
{
	chain_put(q, &work->link);
}

/* Returns 0, -ENOENT if there is no work, or -EAGAIN if another consumer has the turn. */
int workq_dequeue(struct workq *q, struct work **work)
{
	if (pthread_mutex_trylock(&q->turn))
		return -EAGAIN;
	__auto_type link = chain_take(q);
	pthread_mutex_unlock(&q->turn);

	if (!link)
		return -ENOENT;
	*work = wq_entry(link, struct work, link);
	return 0;
}
