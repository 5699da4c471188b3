/* SPDX-License-Identifier: MIT */
/* Running out of descriptors, threads or memory, and doing without parts of the system. */
#include "support/suite.h"

#include "segment/format.h"

#include <sys/mman.h>

TEST(lack_of_descriptors_is_an_error_that_changes_nothing, BACKENDS)
{
	wg_status *status;
	char **names;

	make_all();
	make_set();
	const rlim_t old = exhaust_descriptors();

	expect_eq(try_open("new", WG_CREATE), -EMFILE);
	expect_eq(try_open(GROUP, 0), -EMFILE);
	expect_eq(wg_stat(GROUP, &status), -EMFILE);
	expect_eq(wg_list(&names), -EMFILE);
	expect_eq(wg_unlink(GROUP), -EMFILE);
	expect_eq(wg_waitset_fd(set), -EMFILE);
	expect_eq(do_join(), -EMFILE);
	expect_eq(wg_fork(group, LABEL, 0, 0, &task), -EMFILE);
	expect_eq(do_lock(), -EMFILE);
	expect_eq(do_acquire(), -EMFILE);
	expect_eq(wg_mutex_lend(mutex), -EMFILE);
	set_limit(RLIMIT_NOFILE, old);
	expect_ok(wg_timedwait(group, 0, 0));
	expect_ok(own_all());
	set_limit(RLIMIT_NOFILE, 10);
	expect_eq(wg_sem_lend(sem), -EMFILE);
	set_limit(RLIMIT_NOFILE, old);
}

static void expect_death_found_by(actor *waiter)
{
	actor *owner = process_after(do_join);

	block(waiter, do_wait);
	sleep_for(4 * BRIEFLY);
	kill_actor(owner);
	expect_eq(result_of(waiter), -EOWNERDEAD);
}

static int run_out_of_descriptors(void)
{
	exhaust_descriptors();
	return 0;
}

TEST(wait_needs_no_descriptor, ONCE)
{
	make_group(0);
	expect_death_found_by(process_after(run_out_of_descriptors));
}

static int run_out_of_threads(void)
{
	deny_call(SYS_clone3, EAGAIN);
	deny_call(SYS_clone, EAGAIN);
	return 0;
}

static int watch_the_group(void)
{
	const int result = wg_waitset_new(&set);

	return result ? result : wg_waitset_add(set, group, 0, NULL);
}

TEST(wait_needs_no_thread_but_a_set_does, ONCE)
{
	make_group(0);
	actor *waiter = process_after(run_out_of_threads);

	expect_death_found_by(waiter);
	expect_ok(wg_add(group, 1));
	expect_eq(run(waiter, watch_the_group), -EAGAIN);
}

static int run_out_of_address_space(void)
{
	const rlim_t old = set_limit(RLIMIT_AS, 0);

	expect_eq(try_open(GROUP, 0), -ENOMEM);
	expect_eq(do_join(), -ENOMEM);
	set_limit(RLIMIT_AS, old);
	return do_join();
}

TEST(lack_of_address_space_is_an_error, ONCE)
{
	need(!SANITIZED, "a sanitizer cannot do without address space");
	make_group(0);
	process_after(run_out_of_address_space);
	expect_eq(wg_count(group), 1);
	expect_eq(snapshot(GROUP)->failed, 0);
}

static step_fn *starved_step;

static int take_the_step_without_memory(void)
{
	const rlim_t old = set_limit(RLIMIT_AS, 0);
	void **hoard = NULL;

	for (void **block; (block = malloc(sizeof(*block))) != NULL; hoard = block)
		*block = hoard;
	const int result = starved_step();

	set_limit(RLIMIT_AS, old);
	for (void **next; hoard; hoard = next) {
		next = *hoard;
		free(hoard);
	}
	return result;
}

static int count_the_group(void)
{
	return (int)wg_count(group);
}

static int wait_patiently(void)
{
	return wg_timedwait(group, PATIENCE / 2, 0);
}

static int wait_patiently_for_a_failure(void)
{
	return wg_timedwait(group, PATIENCE / 2, WG_FAIL_FAST);
}

static int without_memory_after_a_death(int32_t count, step_fn *step)
{
	need(!SANITIZED, "a sanitizer cannot do without address space");
	make_group(count);
	kill_actor(process_after(do_join));
	starved_step = step;
	return run(new_process(), take_the_step_without_memory);
}

TEST(wait_without_memory_reports_a_death, ONCE)
{
	expect_eq(without_memory_after_a_death(0, wait_patiently), -EOWNERDEAD);
}

TEST(fail_fast_wait_without_memory_reports_a_death, ONCE)
{
	expect_eq(without_memory_after_a_death(1, wait_patiently_for_a_failure), -EOWNERDEAD);
}

TEST(count_without_memory_leaves_out_a_dead_task, ONCE)
{
	expect_eq(without_memory_after_a_death(2, count_the_group), 2);
}

/* Fails each allocation of a call in turn. The call undoes itself when it succeeds. */
static void expect_enomem_handled(step_fn *call)
{
	expect_ok(call()); /* the C library keeps some of what a first call allocates */
	for (long allowed = 0;; allowed++) {
		const long blocks = blocks_in_use();
		const int descriptors = count_descriptors();

		fail_allocations_after(allowed);
		const int result = call();
		const bool failed = restore_allocations();

		if (!failed || (result != -ENOMEM && result != -EAGAIN))
			expect_ok(result);
		expect_eq(blocks_in_use(), blocks);
		expect_eq(count_descriptors(), descriptors);
		if (!failed)
			return;
	}
}

static int create_and_remove(void)
{
	int result = try_open("new", WG_CREATE);

	if (result == 0)
		result = wg_unlink_unused("new", 0);
	unlink(FILE_OF("new"));
	return result;
}

static int remove_junk(void)
{
	mkfifo(FILE_OF("junk"), 0600);
	return wg_unlink("junk");
}

static int list_and_describe(void)
{
	char **names = NULL;
	int result = wg_list(&names);

	for (int i = 0; result == 0 && names[i]; i++) {
		wg_status *status = NULL;

		result = wg_stat(names[i], &status);
		wg_status_free(status);
	}
	wg_list_free(names);
	return result;
}

static int join_and_wait(void)
{
	wg_group *own = NULL;
	int result = wg_open(GROUP, 0, 0, 0, &own);

	if (result == 0)
		result = wg_join(own, LABEL, 0, 0, &task);
	if (result == 0) {
		expect_ok(do_leave());
		expect_eq(wg_timedwait(own, BRIEFLY, 0), -ETIMEDOUT);
	}
	wg_close(own);
	return result;
}

static int watch_and_free(void)
{
	wg_group *own = NULL;
	wg_waitset *own_set = NULL;
	int result = wg_open(GROUP, 0, 0, 0, &own);

	if (result == 0)
		result = wg_waitset_new(&own_set);
	if (result == 0)
		result = wg_waitset_add(own_set, own, 0, NULL);
	wg_waitset_free(own_set);
	wg_close(own);
	return result;
}

TEST(lack_of_memory_at_any_point_is_an_error_that_leaks_nothing, ONCE)
{
	need_heap_control();
	expect_ok(setenv("WG_DIR", ".", 1));
	make_all();
	expect_ok(wg_add(group, 1));
	expect_ok(wg_fail(group, LABEL, 1));
	process_after(own_all);
	expect_enomem_handled(create_and_remove);
	expect_enomem_handled(remove_junk);
	expect_enomem_handled(list_and_describe);
	expect_enomem_handled(join_and_wait);
	expect_enomem_handled(watch_and_free);
	expect_eq(wg_count(group), 1);
	expect_eq(snapshot(GROUP)->failed, 1);
}

/* Everything from creation to removal, with a death on the way. */
static int live_a_whole_life(void)
{
	void *cookie;
	int report;

	make_all();
	make_set();
	const pid_t child = wg_fork(group, LABEL, WG_FOREVER, 0, &task);

	if (child == 0) {
		expect_ok(do_lock());
		expect_ok(do_acquire());
		sleep_for(4 * BRIEFLY);
		_exit(0);
	}
	expect(child > 0 && wg_waitset_fd(set) > STDERR_FILENO);
	expect_ok(wg_waitset_add(set, group, 0, NULL));
	expect_eq(wg_wait(group), -EOWNERDEAD);
	expect_ok(wg_waitset_next(set, PATIENCE, 0, &cookie, &report));
	expect_eq(report, -EOWNERDEAD);
	expect_ok(reap(child));
	expect_eq(do_lock(), WG_OWNER_DIED);
	expect_ok(do_acquire());
	expect_failure(0, child, LABEL, 0);
	return wg_unlink_finished(group);
}

static int hide_proc(void)
{
	mount_tmpfs("/proc", "");
	return 0;
}

static actor *process_without_proc(void)
{
	need(!SANITIZED, "a sanitizer needs /proc");
	return process_after(hide_proc);
}

TEST(everything_works_without_proc, BACKENDS)
{
	expect_ok(run(process_without_proc(), live_a_whole_life));
}

TEST(everything_works_without_proc_or_privilege, ONCE)
{
	need_root();
	expect_ok(chmod(".", 01777));
	actor *user = process_without_proc();

	expect_ok(run(user, become_alice));
	expect_ok(run(user, live_a_whole_life));
	expect_eq(count_entries("."), 2);
}

static int close_standard_streams(void)
{
	for (int descriptor = STDIN_FILENO; descriptor <= STDERR_FILENO; descriptor++)
		close(descriptor);
	return 0;
}

static int count_standard_streams(void)
{
	int count = 0;

	for (int descriptor = STDIN_FILENO; descriptor <= STDERR_FILENO; descriptor++)
		count += fcntl(descriptor, F_GETFD) >= 0;
	return count;
}

/* Or the host's next printf() would land in a segment. */
TEST(closed_standard_streams_stay_closed, BACKENDS)
{
	actor *daemon = process_after(close_standard_streams);

	expect_ok(run(daemon, live_a_whole_life));
	eventually(run(daemon, count_standard_streams) == 0);
}

static int write_streams_to_a_file(void)
{
	const int output = open("output", O_WRONLY | O_CREAT, 0600);

	return dup2(output, STDOUT_FILENO) < 0 || dup2(output, STDERR_FILENO) < 0;
}

static int flush_streams(void)
{
	return fflush(NULL);
}

TEST(library_prints_nothing, BACKENDS)
{
	actor *host = process_after(write_streams_to_a_file);

	expect_ok(run(host, live_a_whole_life));
	expect_eq(run(host, do_done), -EIDRM);
	expect_ok(run(host, flush_streams));
	expect_eq(size_of("output"), 0);
}

/*
 * So many real owners take the kernel a minute, since each file lock is compared with all others.
 * These are seats as the format defines them, kept alive by one lock over all of their bytes.
 */
static int occupy_all_seats_but_one(void)
{
	const int file = open(FILE_OF(SEM), O_RDWR | O_CLOEXEC);
	const uint64_t owners = WG_USERS_MAX - 1;
	struct flock lock = {.l_type = F_WRLCK,
	                     .l_start = WGI_BYTE_SEAT(1),
	                     .l_len = WGI_BYTE_SEAT(1 + owners) - WGI_BYTE_SEAT(1)};

	expect_ok(ftruncate(file, WGI_SIZE_FOR(WG_USERS_MAX)));
	struct wgi_shared *shared =
		mmap(NULL, WGI_SIZE_FOR(WG_USERS_MAX), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);

	expect(shared != MAP_FAILED);
	for (uint64_t seat = 0; seat < owners; seat++)
		shared->entries[seat].seat.owner = (1 + seat) << WGI_SEAT_BITS | seat;
	shared->capacity = WG_USERS_MAX;
	shared->seat_top = owners;
	shared->serials = owners;
	return fcntl(file, F_OFD_SETLK, &lock);
}

TEST(owner_16385_is_refused_until_one_dies, ONCE)
{
	make_sem(2);
	process_after(occupy_all_seats_but_one);
	actor *last = process_after(do_acquire);

	expect_eq(do_acquire(), -EUSERS);
	expect_eq(snapshot(SEM)->count, 1);
	kill_actor(last);
	expect_ok(do_acquire());
	expect_eq(snapshot(SEM)->count, 1);
}
