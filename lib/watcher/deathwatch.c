/* SPDX-License-Identifier: MIT */
/*
 * Seeing a death. Only a probe of an owner's lock proves it dead, and a probe walks all the locks
 * on the file. So two kinds of hint say when to probe, and whom:
 *
 *     a pidfd    names the owner, but shows only an exit, and only in our own PID namespace
 *     a close    of the file comes with every death, but names nobody, and comes for the living too
 *
 * An owner is a suspect from when it is added, and again after each close, until a probe finds it
 * alive. The watcher probes the suspects in slices, within a fortieth of a core. Either hint can
 * come before the lock has gone:
 *
 *     dying owner                       watcher
 *     its file's close is reported
 *                                       probes: alive, so no longer a suspect
 *     its lock goes
 *                                       0.1 ms later all are suspects again; probes: dead
 *
 * So each hint is repeated at growing intervals for a tick. After that the sleeper's own ticks find
 * the death. tests/model/alert.pml has this race beside that of the alert, which wait/park.c draws.
 */
#include "watcher/deathwatch.h"

#include <errno.h>
#include <stdlib.h>

#include "owner/seat.h"
#include "watcher/closes.h"
#include "watcher/relay.h"
#include "watcher/sandbox.h"

#define FIRST_REPEAT  (100 * WGI_US)
#define SLICE         (400 * WGI_US)
#define REALERT_AFTER WGI_MS

/*
 * How long an exec may go unseen where pidfds follow every owner. A wait that ends sooner takes no
 * inotify instance, and the probes of many owners do not hold up a pidfd's news.
 */
#define EXEC_DELAY (3 * WGI_MS)
#define FEW_OWNERS 8u

/* Owners that nothing else will show get more of the time, once the closes have stopped. */
#define UNFOLLOWED_SHARE 5

/* A process's first table of descriptors holds 64, and with threads the kernel is slow to grow it.
 */
#define FEW_DESCRIPTORS 40u

#define RECORDS_PER_PAGE 128u
#define PAGES            (WGI_ENTRIES_MAX / RECORDS_PER_PAGE)

/* Whoever was last added from one seat. Its pidfd is in the watcher's epoll, or in the ring. */
struct record {
	uint64_t owner; /* 0 for none */
	bool followed;
	bool wants_pidfd;
	struct wgi_deathwatch *deathwatch;
	struct wgi_list link; /* among the suspects or the cleared */
	struct wgi_source pidfd;
	struct wgi_watch in_ring;
};

struct wgi_deathwatch {
	uint32_t process;
	enum wgi_choice choice;
	uint64_t pid_namespace;
	struct wgi_segment *segment;
	struct wgi_list listeners;
	bool used; /* since the last review */
	uint32_t epoch;
	uint32_t version;
	uint32_t owners, unfollowed;
	struct wgi_list suspects, cleared;
	struct wgi_subscriber subscriber;
	int64_t hinted_at;
	int64_t repeat_at, repeat_after;
	int64_t follow_at;       /* after a refusal, no pidfd is tried until then */
	int64_t subscribe_at[2]; /* the same for inotify, by whether it is urgent */
	int64_t unsubscribe_at;  /* until then, the subscription outlasts the listeners */
	struct wgi_timer probe, realert, review;
	struct record **pages[PAGES];
};

static void alert_listeners(struct wgi_deathwatch *deathwatch, bool news)
{
	bool unheard = false;

	wgi_list_each (link, &deathwatch->listeners) {
		struct wgi_listener *const listener =
			wgi_container(link, struct wgi_listener, link);

		unheard |= listener->alert(listener, news);
	}
	if (unheard)
		wgi_watcher_set_timer(&deathwatch->realert, wgi_now() + REALERT_AFTER);
}

/*
 * A subscription would delay this process's own exit or death (closes.c), so it ends with the last
 * listener. But to subscribe again is to probe every owner, so a frequent waiter keeps it.
 */
static void unsubscribe_if_unused(struct wgi_deathwatch *deathwatch)
{
	if (deathwatch->subscriber.watch == 0 || !wgi_list_empty(&deathwatch->listeners))
		return;

	const int64_t now = wgi_now();

	if (now >= deathwatch->unsubscribe_at)
		wgi_closes_unsubscribe(&deathwatch->subscriber);
	deathwatch->unsubscribe_at = now + WGI_SECOND;
}

static void realert(struct wgi_timer *timer)
{
	struct wgi_deathwatch *const deathwatch =
		wgi_container(timer, struct wgi_deathwatch, realert);

	alert_listeners(deathwatch, false);
	unsubscribe_if_unused(deathwatch);
}

static void stop_following(struct record *record)
{
	wgi_descriptor_close(&record->pidfd.descriptor);
	wgi_watch_cancel(&record->in_ring);
	record->deathwatch->unfollowed += record->followed;
	record->followed = false;
}

static void drop(struct record *record)
{
	if (record->owner == 0)
		return;
	stop_following(record);
	record->deathwatch->unfollowed--;
	record->deathwatch->owners--;
	record->owner = 0;
	wgi_list_remove(&record->link);
}

/* Returns whether the owner is alive. */
static bool probe(struct record *record)
{
	struct wgi_deathwatch *const deathwatch = record->deathwatch;

	if (!wgi_owner_is_dead(deathwatch->segment, record->owner))
		return true;
	deathwatch->version++;
	alert_listeners(deathwatch, true);
	drop(record);
	wgi_closes_refund();
	return false;
}

static void probe_by(struct wgi_deathwatch *deathwatch, int64_t due)
{
	if (due < wgi_closes_next_turn())
		due = wgi_closes_next_turn();
	if (!wgi_timer_is_set(&deathwatch->probe) || due < deathwatch->probe.due)
		wgi_watcher_set_timer(&deathwatch->probe, due);
}

static void note_hint(struct wgi_deathwatch *deathwatch)
{
	const bool can_wait = deathwatch->unfollowed == 0 && deathwatch->owners > FEW_OWNERS;

	deathwatch->version++;
	deathwatch->hinted_at = wgi_now();
	deathwatch->repeat_after = can_wait ? EXEC_DELAY : FIRST_REPEAT;
	deathwatch->repeat_at =
		wgi_min(deathwatch->repeat_at, deathwatch->hinted_at + (can_wait ? EXEC_DELAY : 0));
}

static void act_on_hint(struct wgi_deathwatch *deathwatch)
{
	note_hint(deathwatch);
	if (deathwatch->owners > 0)
		probe_by(deathwatch, deathwatch->repeat_at);
}

static void file_closed(struct wgi_subscriber *subscriber)
{
	act_on_hint(wgi_container(subscriber, struct wgi_deathwatch, subscriber));
}

/* The owner outlives its process for a moment, or for good if it has lent its seat. */
static void process_exited(struct record *record)
{
	if (!probe(record))
		return;
	stop_following(record);
	act_on_hint(record->deathwatch);
}

static void pidfd_ready(struct wgi_source *source)
{
	process_exited(wgi_container(source, struct record, pidfd));
}

static void ring_fired(struct wgi_watch *watch)
{
	process_exited(wgi_container(watch, struct record, in_ring));
}

static bool should_subscribe(const struct wgi_deathwatch *deathwatch, int64_t now)
{
	return deathwatch->subscriber.watch == 0 && deathwatch->owners > 0 &&
	       !wgi_list_empty(&deathwatch->listeners) &&
	       now >= deathwatch->subscribe_at[deathwatch->unfollowed > 0];
}

static void suspect_all(struct wgi_deathwatch *deathwatch)
{
	struct wgi_list *const from = &deathwatch->cleared, *const to = &deathwatch->suspects;

	if (wgi_list_empty(from))
		return;
	from->next->prev = to->prev;
	to->prev->next = from->next;
	from->prev->next = to;
	to->prev = from->prev;
	wgi_list_init(from);
}

static void probe_suspects(struct wgi_timer *timer)
{
	struct wgi_deathwatch *const deathwatch =
		wgi_container(timer, struct wgi_deathwatch, probe);
	struct wgi_list *const suspects = &deathwatch->suspects;
	const bool urgent = deathwatch->unfollowed > 0;
	const int64_t meter = wgi_closes_meter();
	const int64_t began = wgi_now();

	if (should_subscribe(deathwatch, began)) {
		/* A close from before the subscription was not heard. */
		if (wgi_closes_subscribe(&deathwatch->subscriber, deathwatch->segment, urgent))
			note_hint(deathwatch);
		else
			deathwatch->subscribe_at[urgent] = began + (urgent ? 1 : 10) * WGI_SECOND;
	}
	if (wgi_now() >= deathwatch->repeat_at) {
		suspect_all(deathwatch);
		deathwatch->repeat_at = began - deathwatch->hinted_at < WGI_TICK / 2
		                                ? began + deathwatch->repeat_after
		                                : WGI_NEVER;
		deathwatch->repeat_after *= 4;
	}
	for (const int64_t stop = wgi_now() + SLICE; !wgi_list_empty(suspects);) {
		struct record *const record = wgi_container(suspects->next, struct record, link);

		if (probe(record))
			wgi_list_move(&deathwatch->cleared, &record->link);
		if (wgi_now() > stop)
			break;
	}
	wgi_closes_charge(meter, urgent && began - deathwatch->hinted_at > WGI_TICK
	                                 ? UNFOLLOWED_SHARE
	                                 : WGI_CLOSES_SHARE);
	if (!wgi_list_empty(suspects))
		probe_by(deathwatch, wgi_now() + FIRST_REPEAT);
	else if (deathwatch->repeat_at != WGI_NEVER && deathwatch->owners > 0)
		probe_by(deathwatch, deathwatch->repeat_at);
}

static void for_each_record(struct wgi_deathwatch *deathwatch, void (*visit)(struct record *record))
{
	for (uint32_t page = 0; page < PAGES; page++)
		for (uint32_t i = 0; deathwatch->pages[page] && i < RECORDS_PER_PAGE; i++)
			if (deathwatch->pages[page][i])
				visit(deathwatch->pages[page][i]);
}

static void drop_all(struct wgi_deathwatch *deathwatch)
{
	for_each_record(deathwatch, drop);
	wgi_closes_unsubscribe(&deathwatch->subscriber);
	wgi_closes_tidy();
	wgi_timer_cancel(&deathwatch->probe);
	deathwatch->repeat_at = WGI_NEVER;
	deathwatch->follow_at = deathwatch->subscribe_at[0] = deathwatch->subscribe_at[1] = 0;
	deathwatch->version++;
}

static void review_later(struct wgi_deathwatch *deathwatch)
{
	const int64_t now = wgi_now();

	wgi_watcher_set_timer(&deathwatch->review, now - now % WGI_SECOND + WGI_SECOND);
}

/* A deathwatch that nobody has listened to for a second gives back all that it holds. */
static void review(struct wgi_timer *timer)
{
	struct wgi_deathwatch *const deathwatch =
		wgi_container(timer, struct wgi_deathwatch, review);

	if (deathwatch->used || !wgi_list_empty(&deathwatch->listeners))
		review_later(deathwatch);
	else
		drop_all(deathwatch);
	deathwatch->used = false;
}

void wgi_deathwatch_open(struct wgi_deathwatch **deathwatch, struct wgi_segment *segment,
                         enum wgi_choice choice)
{
	if (*deathwatch && wgi_process_is((*deathwatch)->process))
		return;
	wgi_deathwatch_close(*deathwatch);

	struct wgi_deathwatch *const fresh = calloc(1, sizeof(*fresh));

	if (fresh) {
		fresh->process = wgi_process_id();
		fresh->choice = choice;
		fresh->pid_namespace = wgi_pid_namespace();
		fresh->segment = segment;
		fresh->subscriber.closed = file_closed;
		fresh->repeat_at = WGI_NEVER;
		wgi_list_init(&fresh->listeners);
		wgi_list_init(&fresh->suspects);
		wgi_list_init(&fresh->cleared);
		wgi_timer_init(&fresh->probe, probe_suspects);
		wgi_timer_init(&fresh->realert, realert);
		wgi_timer_init(&fresh->review, review);
		wgi_watcher_acquire();
	}
	*deathwatch = fresh;
}

static void detach_record(struct record *record)
{
	wgi_watch_detach(&record->in_ring);
}

static void free_record(struct record *record)
{
	free(record);
}

void wgi_deathwatch_close(struct wgi_deathwatch *deathwatch)
{
	if (!deathwatch)
		return;
	if (wgi_process_is(deathwatch->process)) {
		/* All are dropped first, so that one turn of the ring gives them all back. */
		drop_all(deathwatch);
		wgi_timer_cancel(&deathwatch->realert);
		wgi_timer_cancel(&deathwatch->review);
		for_each_record(deathwatch, detach_record);
		wgi_watcher_release();
	} else if (!wgi_process_left_whole(deathwatch->process)) {
		return;
	}
	for_each_record(deathwatch, free_record);
	for (uint32_t page = 0; page < PAGES; page++)
		free(deathwatch->pages[page]);
	free(deathwatch);
}

int wgi_deathwatch_listen(struct wgi_deathwatch *deathwatch, struct wgi_listener *listener)
{
	if (deathwatch->choice == WGI_ONLY_IO_URING &&
	    wgi_relays_start_ring(deathwatch->choice) != WGI_RING_WORKS)
		return -EOPNOTSUPP;

	const int error = wgi_watcher_run();

	if (error)
		return error;

	const uint32_t epoch = wgi_source_epoch();

	/* Each listener adds its owners again at its next tick. */
	if (deathwatch->epoch != epoch)
		drop_all(deathwatch);
	deathwatch->epoch = epoch;
	deathwatch->used = true;
	if (!wgi_timer_is_set(&deathwatch->review))
		review_later(deathwatch);
	if (wgi_list_empty(&listener->link))
		wgi_list_move(&deathwatch->listeners, &listener->link);
	if (should_subscribe(deathwatch, wgi_now()))
		probe_by(deathwatch, wgi_now() + (deathwatch->unfollowed > 0 ? 0 : EXEC_DELAY));
	return 0;
}

void wgi_deathwatch_leave(struct wgi_deathwatch *deathwatch, struct wgi_listener *listener)
{
	wgi_list_remove(&listener->link);
	/* After a death the watcher is about to call again, and recovery need not wait for this. */
	if (deathwatch && wgi_process_is(deathwatch->process) &&
	    !wgi_timer_is_set(&deathwatch->realert))
		unsubscribe_if_unused(deathwatch);
}

static struct record *record_for(struct wgi_deathwatch *deathwatch, uint32_t index)
{
	struct record ***const page = &deathwatch->pages[index / RECORDS_PER_PAGE];

	if (!*page)
		*page = calloc(RECORDS_PER_PAGE, sizeof(struct record *));
	if (!*page)
		return NULL;

	struct record **const record = &(*page)[index % RECORDS_PER_PAGE];

	if (!*record && (*record = calloc(1, sizeof(**record))) != NULL) {
		(*record)->deathwatch = deathwatch;
		(*record)->pidfd.ready = pidfd_ready;
		(*record)->in_ring.fired = ring_fired;
		wgi_list_init(&(*record)->link);
	}
	return *record;
}

/* The ring takes over when descriptors run short, and sooner where it costs no child to try. */
static bool should_use_ring(enum wgi_choice choice, bool has_room)
{
	const unsigned descriptors = wgi_descriptor_count();

	if (has_room && choice == WGI_AUTO && descriptors < FEW_DESCRIPTORS)
		return false;
	if (wgi_relays_have_ring())
		return true;
	return descriptors >= FEW_DESCRIPTORS &&
	       (!has_room || (descriptors == FEW_DESCRIPTORS && !wgi_sandbox_has_filter())) &&
	       wgi_relays_start_ring(choice) == WGI_RING_WORKS;
}

static void follow(struct record *record, pid_t pid)
{
	struct wgi_deathwatch *const deathwatch = record->deathwatch;
	/* Two are kept for inotify, which must serve the owners that get no pidfd. */
	const bool has_room = wgi_source_prepare(deathwatch->subscriber.watch != 0 ? 0 : 2);
	int error = -EMFILE;

	if (should_use_ring(deathwatch->choice, has_room)) {
		wgi_watch_exit(&record->in_ring, pid);
		error = 0;
	} else if (has_room) {
		error = wgi_source_open(&record->pidfd, wgi_pidfd_open(pid));
	}
	record->followed = error == 0;
	deathwatch->unfollowed -= record->followed;
	/* These two say that the pid is gone or is no process's, and the rest that we lack
	 * something. */
	record->wants_pidfd = error && error != -ESRCH && error != -EINVAL;
	if (record->wants_pidfd)
		deathwatch->follow_at = wgi_now() + WGI_TICK;
}

enum wgi_sight wgi_deathwatch_add(struct wgi_deathwatch *deathwatch, uint64_t owner)
{
	const uint32_t index = wgi_seat_index(owner);
	const struct wgi_entry *const entry = wgi_segment_entry(deathwatch->segment, index);
	struct record *const record = entry ? record_for(deathwatch, index) : NULL;

	if (!record || owner == 0)
		return WGI_UNFOLLOWED;
	if (record->owner == owner && !record->wants_pidfd)
		return record->followed ? WGI_FOLLOWED : WGI_UNFOLLOWED;

	const pid_t pid = atomic_load(&entry->seat.pid);
	const uint64_t theirs = atomic_load(&entry->seat.pid_namespace);
	const uint64_t ours = deathwatch->pid_namespace;
	const bool is_new = record->owner != owner;
	const int64_t now = wgi_now();

	if (pid == 0)
		return WGI_NO_PID_YET;
	if (is_new) {
		drop(record);
		record->owner = owner;
		/* Without /proc the pid is tried anyway: a wrong one costs a few probes. */
		record->wants_pidfd = !theirs || !ours || theirs == ours;
		deathwatch->owners++;
		deathwatch->unfollowed++;
		wgi_list_move(&deathwatch->suspects, &record->link);
	}
	if (record->wants_pidfd && now >= deathwatch->follow_at)
		follow(record, pid);
	if (is_new)
		probe_by(deathwatch, record->followed ? now + EXEC_DELAY : now);
	return record->followed ? WGI_FOLLOWED : WGI_UNFOLLOWED;
}

uint32_t wgi_deathwatch_version(struct wgi_deathwatch *deathwatch)
{
	return wgi_closes_are_heard(&deathwatch->subscriber) ? deathwatch->version << 1 | 1 : 0;
}
