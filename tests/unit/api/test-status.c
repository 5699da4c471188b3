/* SPDX-License-Identifier: MIT */
/* Snapshots. */
#include "support/suite.h"

#include <linux/filter.h>
#include <linux/futex.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <time.h>

TEST(snapshot_describes_the_file, ONCE)
{
	const time_t start = time(NULL);
	wg_status *none;
	struct stat file;

	expect_eq(wg_stat(GROUP, &none), -ENOENT);
	expect_ok(wg_open(GROUP, WG_CREATE, 0640, 7, &group));
	expect_ok(wg_done(group));
	expect_ok(wg_set_limit(group, 4));
	expect_ok(stat(FILE_OF(GROUP), &file));
	const wg_status *seen = snapshot(GROUP);

	expect_eq(seen->type, WG_TYPE_GROUP);
	expect_eq(seen->format, 1);
	expect_eq(seen->mode, 0640);
	expect_eq(seen->uid, file.st_uid);
	expect_eq(seen->gid, file.st_gid);
	expect_eq(seen->size, file.st_size);
	expect(seen->opened_at >= start && seen->opened_at <= time(NULL) + 1);
	expect_eq(seen->count, 6);
	expect_eq(seen->initial, 7);
	expect_eq(seen->limit, 4);
	expect_eq(seen->waiters + seen->failed + seen->ended, 0);
	expect_eq(seen->task_count + seen->failure_count + seen->holder_count, 0);
}

TEST(snapshot_lists_running_tasks, ONCE)
{
	make_group(1);
	const int64_t start = now();
	actor *worker = process_after(do_join);

	expect_ok(wg_join(group, NULL, 0, 0, &task));
	sleep_for(BRIEFLY);
	const wg_status *seen = snapshot(GROUP);

	expect_eq(seen->count, 3);
	expect_eq(seen->task_count, 2);
	const bool mine_first = seen->tasks[0]->pid == getpid();
	const wg_task_info *mine = seen->tasks[!mine_first], *other = seen->tasks[mine_first];

	expect_eq(mine->pid, getpid());
	expect_str(mine->label, "");
	expect_eq(other->pid, pid_of(worker));
	expect_str(other->label, LABEL);
	expect(other->elapsed_ns >= mine->elapsed_ns && mine->elapsed_ns >= 0);
	expect(other->elapsed_ns <= now() - start + SECOND / 10);
	eventually(snapshot(GROUP)->tasks[0]->elapsed_ns >= BRIEFLY);
	expect_ok(do_leave());
	expect_eq(snapshot(GROUP)->ended, 1);
}

TEST(snapshot_never_understates_the_time_of_a_task, ONCE)
{
	make_group(0);
	expect_ok(do_join());
	for (const int64_t joined = now(); now() < joined + 20 * MS;) {
		const int64_t at_least = now() - joined;

		expect(snapshot(GROUP)->tasks[0]->elapsed_ns >= at_least);
	}
}

TEST(snapshot_counts_a_dead_owner_as_dead, ONCE)
{
	make_all();
	actor *owner = process_after(own_all);

	kill_actor(owner);
	expect_eq(snapshot(GROUP)->count, 0);
	expect_eq(snapshot(GROUP)->task_count, 0);
	expect_eq(snapshot(GROUP)->failed, 1);
	expect_eq(snapshot(GROUP)->ended, 1);
	expect_failure(0, pid_of(owner), LABEL, 0);
	expect_eq(snapshot(MUTEX)->holder_count, 0);
	expect_eq(snapshot(MUTEX)->owner_died, 1);
	expect_eq(snapshot(SEM)->holder_count, 0);
	expect_eq(snapshot(SEM)->count, 1);
}

static void expect_only_holder(const char *name, const actor *who, uint32_t count, bool shared)
{
	const wg_status *seen = snapshot(name);

	expect_eq(seen->holder_count, 1);
	expect_eq(seen->holders[0]->pid, pid_of(who));
	expect_eq(seen->holders[0]->count, count);
	expect_eq(seen->holders[0]->shared, shared);
}

TEST(snapshot_names_a_mutexs_holders, ONCE)
{
	make_mutex();
	actor *holder = process_after(do_lock);

	expect_eq(snapshot(MUTEX)->type, WG_TYPE_MUTEX);
	expect_only_holder(MUTEX, holder, 1, false);
	expect_ok(run(holder, do_unlock));
	expect_eq(snapshot(MUTEX)->holder_count, 0);
	expect_ok(run(holder, do_rlock));
	expect_ok(run(holder, do_rlock));
	kill_actor(process_after(do_rlock));
	block(new_process(), do_lock);
	expect_only_holder(MUTEX, holder, 2, true);
	eventually(snapshot(MUTEX)->waiters == 1);
	expect_eq(snapshot(MUTEX)->owner_died, 0);
}

TEST(snapshot_names_a_semaphores_holders, ONCE)
{
	make_sem(5);
	actor *holder = process_after(do_acquire);

	expect_ok(run(holder, do_acquire));
	expect_ok(do_sem_wait());
	expect_eq(snapshot(SEM)->type, WG_TYPE_SEM);
	expect_eq(snapshot(SEM)->count, 2);
	expect_eq(snapshot(SEM)->initial, 5);
	expect_only_holder(SEM, holder, 2, false);
}

static void expect_waiters_counted(const char *name, step_fn *one, step_fn *other)
{
	actor *first = block(new_process(), one);
	actor *second = block(new_process(), other);

	eventually(snapshot(name)->waiters == 2);
	kill_actor(first);
	eventually(snapshot(name)->waiters == 1);
	kill_actor(second);
	eventually(snapshot(name)->waiters == 0);
}

TEST(snapshot_counts_only_living_waiters, BACKENDS)
{
	make_all();
	own_all();
	expect_waiters_counted(GROUP, do_wait, do_wait_fail_fast);
	expect_waiters_counted(MUTEX, do_lock, do_rlock);
	expect_waiters_counted(SEM, do_sem_wait, do_acquire);
}

/* gVisor takes time in proportion to a requeue's count, however few the waiters are. */
TEST(waiters_are_counted_with_a_small_requeue, ONCE)
{
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_futex, 0, 5),
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS,
	                 offsetof(struct seccomp_data, args[1]) + LOW_HALF),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, FUTEX_REQUEUE, 0, 3),
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS,
	                 offsetof(struct seccomp_data, args[3]) + LOW_HALF),
		BPF_JUMP(BPF_JMP | BPF_JGT | BPF_K, 16384, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};

	make_group(1);
	set_limit(RLIMIT_CORE, 0);
	need(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
	             prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER,
	                   &(struct sock_fprog){LENGTH(code), code}) == 0,
	     "cannot install a seccomp filter");
	actor *waiter = block(new_process(), do_wait);

	eventually(snapshot(GROUP)->waiters == 1);
	kill_actor(waiter);
}

TEST(group_status_works_after_removal, ONCE)
{
	wg_status *seen;

	make_group(1);
	expect_ok(wg_fail(group, "last words", 9));
	expect_ok(wg_unlink(GROUP));
	expect_ok(wg_group_status(group, &seen));
	close_objects();
	expect_eq(seen->failure_count, 1);
	expect_str(seen->failures[0]->label, "last words");
	wg_status_free(seen);
}

TEST(holders_of_a_removed_lock_or_semaphore_can_be_seen, ONCE)
{
	wg_status *seen[2];

	make_all();
	actor *holder = process_after(own_all);

	expect_ok(wg_unlink(MUTEX));
	expect_ok(unlink(FILE_OF(SEM)));
	expect_ok(wg_mutex_status(mutex, &seen[0]));
	expect_ok(wg_sem_status(sem, &seen[1]));
	for (int i = 0; i < LENGTH(seen); i++) {
		expect_eq(seen[i]->holder_count, 1);
		expect_eq(seen[i]->holders[0]->pid, pid_of(holder));
		wg_status_free(seen[i]);
	}
}

static atomic_bool enough;

static bool is_uniform(const char *label)
{
	const char letter[] = {label[0], '\0'};

	return strspn(label, letter) == WG_LABEL_MAX;
}

static void churn_or_look(int index)
{
	char label[WG_LABEL_MAX + 1] = "";

	for (int i = 0; index > 0 && !enough; i++) {
		memset(label, 'a' + i % 26, WG_LABEL_MAX);
		expect_ok(wg_join(group, label, WG_FOREVER, 0, &task));
		expect_ok(wg_leave(task, label[0]));
		if (i % 16 == 0)
			expect_ok(wg_clear(group));
	}
	for (int i = 0; index == 0 && i < 3000; i++) {
		wg_status *seen;

		expect_ok(wg_group_status(group, &seen));
		for (size_t j = 0; j < seen->task_count; j++)
			expect(is_uniform(seen->tasks[j]->label));
		for (size_t j = 0; j < seen->failure_count; j++)
			expect(is_uniform(seen->failures[j]->label) &&
			       seen->failures[j]->status == seen->failures[j]->label[0]);
		wg_status_free(seen);
	}
	enough = true;
}

TEST(snapshot_of_a_busy_group_has_no_torn_record, THREADS)
{
	make_group(0);
	together(0, 3, churn_or_look);
}
