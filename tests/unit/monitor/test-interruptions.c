/* SPDX-License-Identifier: MIT */
/* Stopping and killing a process while its watcher is at work harms nobody else, nor itself. */
#include "support/suite.h"

#include <sys/ptrace.h>
#include <sys/wait.h>

#include <dirent.h>

static pid_t watcher_of(pid_t pid)
{
	char path[32];
	pid_t found = 0;

	snprintf(path, sizeof(path), "/proc/%d/task", pid);
	DIR *threads = opendir(path);

	expect(threads);
	for (const struct dirent *entry; (entry = readdir(threads)) != NULL;)
		if (strtol(entry->d_name, NULL, 10) > 0 && strtol(entry->d_name, NULL, 10) != pid)
			found = (pid_t)strtol(entry->d_name, NULL, 10);
	closedir(threads);
	return found;
}

/* false if the thread has ended. */
static bool await_trace_stop(pid_t thread)
{
	int status = 0;

	expect_eq(waitpid(thread, &status, __WALL), thread);
	return WIFSTOPPED(status);
}

enum fate { KILLED, STOPPED };

/*
 * Holds a sleeper's watcher, kills the owner, and lets the watcher go as far as its `stops`th entry
 * to or exit from a system call. Every effect that it has on others lies between two of those.
 */
static void interrupt_the_watcher(int stops, enum fate fate)
{
	make_all();
	actor *owner = process_after(own_all);
	actor *victim = block(new_process(), do_wait_fail_fast);
	actor *other = block(new_process(), do_wait);
	pid_t watcher = 0;

	eventually((watcher = watcher_of(pid_of(victim))) != 0);
	need(ptrace(PTRACE_SEIZE, watcher, 0L, (long)PTRACE_O_TRACESYSGOOD) == 0,
	     "cannot trace a thread");
	expect_ok(ptrace(PTRACE_INTERRUPT, watcher, 0L, 0L));
	expect(await_trace_stop(watcher));
	/* So that the victim's watcher is the one to mark the seat. */
	stop(other);
	kill_actor(owner);
	for (int i = 0; i < stops && is_busy(victim); i++) {
		expect_ok(ptrace(PTRACE_SYSCALL, watcher, 0L, 0L));
		expect(await_trace_stop(watcher));
	}
	if (fate == KILLED) {
		expect_ok(signal_process(pid_of(victim), SIGKILL));
		expect(!await_trace_stop(watcher));
		expect_eq(await_end(victim), 128 + SIGKILL);
	}
	resume(other);
	expect_eq(result_of(other), -EOWNERDEAD);
	expect_dead();
	if (fate == STOPPED) {
		expect_ok(ptrace(PTRACE_DETACH, watcher, 0L, 0L));
		expect_eq(result_of(victim), -EOWNERDEAD);
		expect_ok(run(victim, close_objects));
		expect_eq(count_threads(pid_of(victim)), 1);
	}
	dismiss_actors();
	close_objects();
	expect_ok(wg_unlink(GROUP) | wg_unlink(MUTEX) | wg_unlink(SEM));
}

/* More than a watcher passes from its sleep, through a death, to its next sleep. */
enum { STOPS = 36 };

TEST(watcher_that_is_killed_at_any_call_leaves_the_death_to_others, ONCE)
{
	for (int stops = 0; stops < STOPS; stops++)
		interrupt_the_watcher(stops, KILLED);
}

TEST(watcher_that_is_stopped_at_any_call_holds_up_nobody_and_goes_on, ONCE)
{
	for (int stops = 0; stops < STOPS; stops++)
		interrupt_the_watcher(stops, STOPPED);
}

static int wait_through_a_set(void)
{
	int report;

	make_set();
	expect_ok(wg_waitset_add(set, group, WG_FAIL_FAST, NULL));
	expect_ok(wg_waitset_next(set, WG_FOREVER, 0, NULL, &report));
	return report;
}

/* A set's threads do the recovery themselves, so these signals can land inside it. */
TEST(set_that_is_stopped_or_killed_around_a_death_counts_it_once, BACKENDS)
{
	uint64_t seed = 1;

	for (int round = 0; round < 20; round++) {
		make_group(0);
		actor *owner = process_after(do_join);
		actor *victim = block(new_process(), wait_through_a_set);

		eventually(watcher_of(pid_of(victim)) != 0);
		expect_ok(signal_process(pid_of(owner), SIGKILL));
		sleep_for(random_below(&seed, MS));
		stop(victim);
		expect_eq(do_wait_fail_fast(), -EOWNERDEAD);
		if (round % 2 == 0) {
			kill_actor(victim);
		} else {
			resume(victim);
			expect_eq(result_of(victim), -EOWNERDEAD);
		}
		expect_eq(do_wait(), -EOWNERDEAD);
		expect_eq(snapshot(GROUP)->failed, 1);
		expect_eq(await_end(owner), 128 + SIGKILL);
		dismiss_actors();
		close_objects();
		expect_ok(wg_unlink(GROUP));
	}
}
