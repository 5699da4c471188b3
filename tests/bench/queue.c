/* SPDX-License-Identifier: MIT */
/* A bounded queue under a mutex and two conditions, for a team to work on. */
#include "bench.h"

#define QUEUE_SLOTS 16
#define END_OF_WORK 0

struct queue {
	APART pthread_mutex_t mutex;
	uint32_t head, length;
	uint64_t items[QUEUE_SLOTS];
	struct {
		APART union {
			wg_cond ours;
			pthread_cond_t theirs;
		};
	} conditions[2]; /* the producers', then the consumers' */
};

_Static_assert(sizeof(struct queue) <= sizeof(((struct arena *)0)->object), "the arena is small");

static int has_room(void *queue)
{
	return ((struct queue *)queue)->length < QUEUE_SLOTS;
}

static int has_item(void *queue)
{
	return ((struct queue *)queue)->length > 0;
}

/* Puts an item into the queue, or takes one and adds it to the total that the team checks. */
TEMPLATE uint64_t transfer(struct worker *worker, bool ours, bool taking, uint64_t item)
{
	struct queue *queue = (void *)worker->arena->object;
	int (*ready)(void *) = taking ? has_item : has_room;
	int error = ours ? wg.mutex_lock(worker->handle) : pthread_mutex_lock(&queue->mutex);

	if (ours)
		error |= wg.cond_wait(&queue->conditions[taking].ours, worker->handle, ready, queue,
		                      WG_FOREVER, 0);
	while (!ours && !error && !ready(queue))
		error = pthread_cond_wait(&queue->conditions[taking].theirs, &queue->mutex);
	if (taking) {
		item = queue->items[queue->head++ % QUEUE_SLOTS];
		queue->length--;
		worker->arena->closed += item;
	} else {
		queue->items[(queue->head + queue->length++) % QUEUE_SLOTS] = item;
	}
	error |= ours ? wg.mutex_unlock(worker->handle) : pthread_mutex_unlock(&queue->mutex);
	error |= ours ? wg.cond_signal(&queue->conditions[!taking].ours)
	              : pthread_cond_signal(&queue->conditions[!taking].theirs);
	if (error)
		fail("a call on the bounded queue gave %d", error);
	return item;
}

/* Even numbers produce and odd ones consume. Each producer's last item ends one consumer. */
TEMPLATE void queue_loop(struct worker *worker, bool ours)
{
	uint64_t state = worker->index + 1, count = 0;

	if (worker->index % 2) {
		while (transfer(worker, ours, true, 0) != END_OF_WORK)
			state = work(state, worker->load->outside);
		return;
	}
	do {
		state = work(state, worker->load->outside);
		worker->writes += transfer(worker, ours, false, ++count);
	} while (!stopped(worker->stop));
	transfer(worker, ours, false, END_OF_WORK);
	worker->operations = count;
}

static void our_queue_run(struct worker *worker)
{
	queue_loop(worker, true);
}

static void their_queue_run(struct worker *worker)
{
	queue_loop(worker, false);
}

static void their_queue_create(struct arena *arena)
{
	struct queue *queue = (void *)arena->object;

	shared_mutex(&queue->mutex, PTHREAD_MUTEX_ROBUST);
	shared_condition(&queue->conditions[0].theirs);
	shared_condition(&queue->conditions[1].theirs);
}

static const struct primitive our_queue = {our_queue_run, discard_team_object,
                                           .open = open_team_mutex};
static const struct primitive their_queue = {their_queue_run, .create = their_queue_create};

const struct entrant queues[] = {
	{LIBRARY, measure_team, &our_queue, .needs = "wg_cond_wait"},
	{"pthread condition", measure_team, .subject = &their_queue},
	{0},
};
