/* SPDX-License-Identifier: MIT */
/*
 * Who gets the lock next.
 *
 * A waiter that the scheduler stalls is rightly passed over, so these tests judge only turns in
 * which the waiter was seen asleep, and orders in which no stall can have played a part.
 */
#include "mapped.h"

#define HANDOFF_LASTS (10 * MS)
#define OLD_AFTER     (2 * MS)

enum { WAITS = 40, MOST_TURNS = 50, QUEUE = 4 };

struct stage {
	_Atomic pid_t victim;
	atomic_bool waiting, over;
	atomic_int turns, hogs_at_work;
};

static struct stage *stage;

static unsigned hog_flags, victim_flags;
static int hog_count;

static void lock_with(unsigned flags)
{
	expect_ok(wg_mutex_timedlock(mutex, PATIENCE, flags));
}

static void unlock_with(unsigned flags)
{
	expect_ok(flags & WG_SHARED ? do_runlock() : do_unlock());
}

static void be_a_hog(void)
{
	stage->hogs_at_work++;
	while (!stage->over) {
		lock_with(hog_flags);
		for (const int64_t start = now(); now() - start < MS / 10;)
			continue;
		if (stage->waiting && state_of(stage->victim) == 'S' && stage->waiting)
			expect(++stage->turns <= MOST_TURNS);
		unlock_with(hog_flags);
	}
	stage->hogs_at_work--;
}

static void be_the_victim(void)
{
	stage->victim = getpid();
	eventually(stage->hogs_at_work == hog_count);
	for (int i = 0; i < WAITS; i++) {
		stage->turns = 0;
		stage->waiting = true;
		lock_with(victim_flags);
		stage->waiting = false;
		unlock_with(victim_flags);
		sleep_for(MS);
	}
	stage->over = true;
	eventually(stage->hogs_at_work == 0);
}

static void play_a_part(int index)
{
	(index == 0 ? be_the_victim : be_a_hog)();
}

static void expect_no_starvation(int hogs, unsigned as_hog, unsigned as_victim)
{
	stage = share(sizeof(*stage));
	hog_count = hogs;
	hog_flags = as_hog;
	victim_flags = as_victim;
	make_mutex();
	together(1 + hogs, 1, play_a_part);
}

TEST(hog_that_relocks_at_once_cannot_starve_a_writer, BACKENDS)
{
	expect_no_starvation(1, 0, 0);
}

TEST(readers_cannot_starve_a_writer, BACKENDS)
{
	expect_no_starvation(3, WG_SHARED, 0);
}

TEST(writers_cannot_starve_a_reader, BACKENDS)
{
	expect_no_starvation(2, 0, WG_SHARED);
}

struct line {
	const struct wgi_shared *shared;
	atomic_int waiting;
	atomic_int entries;
	_Atomic int64_t all_slept_at;
	atomic_bool stalled;
};

static struct line *line;

/* A requeue onto the same address moves nobody, and returns how many sleep there. */
static int sleepers_on(const void *futex)
{
	enum { FUTEX_OP_REQUEUE = 3 };

	return (int)syscall(SYS_futex, futex, FUTEX_OP_REQUEUE, 0, (long)QUEUE, futex);
}

/* A futex is either half of a word, whatever the byte order. */
static int sleepers_on_halves(const wgi_u64 *word)
{
	return sleepers_on(word) + sleepers_on((const char *)word + sizeof(uint32_t));
}

static int count_sleepers(const struct wgi_shared *shared)
{
	int sleepers = sleepers_on_halves(&shared->word);

	for (uint32_t i = 0; i < WGI_ENTRIES_FRESH; i++)
		sleepers += sleepers_on_halves(&shared->entries[i].seat.holds) +
		            sleepers_on(&shared->entries[i].waiter.state);
	return sleepers;
}

/* Nobody can have lost a lease unless so long has passed since all the waiters were asleep. */
static void note_any_stall(void)
{
	if (now() - line->all_slept_at >= HANDOFF_LASTS)
		line->stalled = true;
}

/*
 * A waiter that is about to sleep looks like a stopped one, and one that sleeps until its own
 * thread has started is such a waiter. So the state in /proc cannot tell when all are in place.
 */
static void await_sleepers(void)
{
	int64_t asked = 0;

	eventually((asked = now(), count_sleepers(line->shared) == line->waiting));
	note_any_stall();
	line->all_slept_at = asked;
}

static void release_to_sleepers(unsigned flags)
{
	await_sleepers();
	unlock_with(flags);
}

/* For a caller that is counted as waiting. Returns how many came before. */
static int take_a_turn(unsigned flags)
{
	lock_with(flags);
	line->waiting--;
	const int place = line->entries++;

	note_any_stall();
	release_to_sleepers(flags);
	return place;
}

static int turn_to_write(void)
{
	line->waiting++;
	return take_a_turn(0);
}

static int turn_to_read(void)
{
	line->waiting++;
	return take_a_turn(WG_SHARED);
}

/* The steps queue behind this process, which then releases and at once asks to write. */
static bool find_places(unsigned held, step_fn *const *steps, int count, int *places)
{
	actor *queue[QUEUE];
	MAP_MUTEX(shared);

	line = share(sizeof(*line));
	line->shared = shared;
	for (int i = 0; i < count; i++)
		queue[i] = process_after(attach_all);
	const int64_t start = now();

	lock_with(held);
	line->all_slept_at = now();
	for (int i = 0; i < count; i++) {
		begin(queue[i], steps[i]);
		eventually(line->waiting + line->entries == i + 1);
		await_sleepers();
	}
	sleep_for(OLD_AFTER);
	await_sleepers();
	/* The next holder must wait until we sleep. While we run, we may rightly pass a new first.
	 */
	line->waiting++;
	unlock_with(held);
	places[count] = take_a_turn(0);
	for (int i = 0; i < count; i++)
		places[i] = result_of(queue[i]);
	dismiss_actors();
	return !line->stalled && line->all_slept_at - start < TICK;
}

static void expect_arrival_order(unsigned held, step_fn *const *steps, int count)
{
	int places[QUEUE + 1];

	make_all();
	until_undisturbed(find_places(held, steps, count, places));
	for (int i = 0; i <= count; i++)
		expect_eq(places[i], i);
}

TEST(old_waiters_are_served_in_order_and_before_a_newcomer, BACKENDS)
{
	step_fn *const steps[] = {turn_to_write, turn_to_write, turn_to_write, turn_to_write};

	expect_arrival_order(0, steps, LENGTH(steps));
}

TEST(waiting_writer_holds_back_a_new_reader, BACKENDS)
{
	step_fn *const steps[] = {turn_to_write, turn_to_read};

	expect_arrival_order(WG_SHARED, steps, LENGTH(steps));
}

TEST(readers_and_writers_that_wait_are_served_in_one_order, BACKENDS)
{
	step_fn *const steps[] = {turn_to_write, turn_to_read, turn_to_read};
	int places[LENGTH(steps) + 1];

	make_all();
	until_undisturbed(find_places(0, steps, LENGTH(steps), places));
	expect_eq(places[0], 0);
	expect_eq(places[3], 3);
}
