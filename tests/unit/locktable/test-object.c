/* SPDX-License-Identifier: MIT */
/* A lock table as an object: its creation, file, snapshots and removal. */
#include "table.h"

#include "segment/format-locks.h"

#define MILLION 1000000u

static int try_table(unsigned flags, uint32_t count)
{
	wg_locks *opened = NULL;
	const int result = wg_locks_open(TABLE, flags, 0600, count, &opened);

	expect_eq(opened != NULL, result == 0);
	wg_locks_close(opened);
	return result;
}

TABLE_TEST(count_is_checked_and_applies_only_at_creation, ONCE)
{
	expect_eq(try_table(WG_CREATE, 0), -ERANGE);
	expect_eq(try_table(WG_CREATE, WG_LOCKS_MAX + 1), -ERANGE);
	expect_eq(try_table(WG_CREATE, UINT32_MAX), -ERANGE);
	expect_eq(try_table(0, 1), -ENOENT);
	expect_ok(try_table(WG_CREATE, 1));
	expect_eq(try_table(WG_CREATE | WG_EXCL, 1), -EEXIST);
	expect_ok(try_table(0, UINT32_MAX));
	expect_ok(wg_locks_open(TABLE, WG_CREATE, 0600, 99, &table));
	expect_eq(wg_locks_count(table), 1);
	expect_ok(try_index(0));
	expect_eq(try_index(1), -ERANGE);
}

TABLE_TEST(types_are_not_mistaken_for_each_other, ONCE)
{
	make_table(8);
	make_mutex();
	expect_eq(try_open(TABLE, WG_CREATE), -EPROTOTYPE);
	close_table();
	expect_eq(wg_locks_open(MUTEX, WG_CREATE, 0600, 8, &table), -EPROTOTYPE);
	expect_eq(snapshot(TABLE)->format, 2);
	expect_eq(snapshot(MUTEX)->format, 1);
}

TABLE_TEST(million_locks_take_eight_bytes_each_and_one_descriptor, ONCE)
{
	const int descriptors = count_descriptors();

	make_table(MILLION);
	expect_ok(try_index(0));
	expect_ok(try_index(MILLION - 1));
	expect_eq(count_descriptors(), descriptors + 1);
	expect(size_of(FILE_OF(TABLE)) <= 8 * MILLION + 24 * 1024);
	close_table();
	expect_eq(count_descriptors(), descriptors);
	expect_eq(count_mappings(wg_directory()), 0);
}

TABLE_TEST(greatest_table_works_to_its_last_index, ONCE)
{
	const int error = wg_locks_open(TABLE, WG_CREATE, 0600, WG_LOCKS_MAX, &table);

	need(error != -ENOSPC, "there is no room for 128 MiB");
	expect_ok(error);
	expect_ok(reopen_table());
	expect_eq(wg_locks_count(table), WG_LOCKS_MAX);
	expect_ok(try_index(WG_LOCKS_MAX - 1));
	expect_eq(wg_locks_lock(table, WG_LOCKS_MAX - 1, BRIEFLY, 0), -ETIMEDOUT);
	expect_eq(try_index(WG_LOCKS_MAX), -ERANGE);
}

TABLE_TEST(growth_for_more_handles_disturbs_no_lock, ONCE)
{
	wg_locks *handles[3 * WGI_ENTRIES_FRESH];

	make_table(LENGTH(handles));
	for (uint32_t i = 0; i < LENGTH(handles); i++) {
		expect_ok(wg_locks_open(TABLE, 0, 0, 0, &handles[i]));
		expect_ok(wg_locks_lock(handles[i], i, 0, 0));
	}
	expect_eq(snapshot(TABLE)->holder_count, LENGTH(handles));
	for (uint32_t i = 0; i < LENGTH(handles); i++) {
		expect_eq(try_index(i), -ETIMEDOUT);
		expect_ok(wg_locks_unlock(handles[i], i));
		wg_locks_close(handles[i]);
		expect_ok(try_index(i));
	}
}

TABLE_TEST(full_filesystem_refuses_creation_and_never_faults_afterwards, ONCE)
{
	enum { FITS = 25000 };

	mount_tmpfs(wg_directory(), "size=256k");
	expect_ok(chdir(wg_directory()));
	expect_eq(try_table(WG_CREATE, MILLION), -ENOSPC);
	expect_eq(count_entries("."), 0);
	make_table(FITS);

	const int ballast = open("ballast", O_WRONLY | O_CREAT | O_CLOEXEC, 0600);

	for (off_t size = 4096; posix_fallocate(ballast, 0, size) == 0; size += 4096)
		continue;
	close(ballast);
	expect_eq(try_open(GROUP, WG_CREATE), -ENOSPC);
	for (uint32_t index = 0; index < FITS; index++)
		expect_ok(try_index(index));
	expect_eq(wg_locks_lock(table, FITS - 1, BRIEFLY, 0), -ETIMEDOUT);
	expect_eq(snapshot(TABLE)->holders[0]->count, FITS);
}

TABLE_TEST(read_only_handle_sees_deaths_and_changes_nothing, ONCE)
{
	wg_status *status;

	make_table(8);
	kill_actor(process_after(lock_first));
	close_table();
	expect_ok(wg_locks_open(TABLE, WG_RDONLY, 0, 0, &table));
	expect_eq(wg_locks_count(table), 8);
	expect_eq(lock_first(), -EBADF);
	expect_eq(unlock_first(), -EBADF);
	expect_eq(wg_locks_consistent(table, FIRST_LOCK), -EBADF);
	expect_eq(wg_locks_attach(table), -EBADF);
	expect_ok(wg_locks_status(table, &status));
	expect(status->owner_died);
	expect_eq(status->holder_count, 0);
	wg_status_free(status);
}

TABLE_TEST(snapshot_gives_each_holder_once_and_the_waiters_of_every_lock, ONCE)
{
	make_table(8);
	expect_ok(lock_first());
	expect_ok(try_index(0));
	actor *other = process_after(lock_second);
	actor *first = start_waiter(lock_first);
	actor *second = start_waiter(lock_second);
	const wg_status *status = snapshot(TABLE);

	expect_eq(status->type, WG_TYPE_LOCKS);
	expect_eq(status->count, 8);
	expect_eq(status->initial, 8);
	expect_eq(status->size, size_of(FILE_OF(TABLE)));
	expect(!status->owner_died);
	expect_eq(status->holder_count, 2);
	expect_eq(status->holders[0]->pid, getpid());
	expect_eq(status->holders[0]->count, 2);
	expect_eq(status->holders[1]->pid, pid_of(other));
	expect_eq(status->holders[1]->count, 1);
	expect_eq(status->waiters, 2);
	expect_eq(status->waiting_count, 2);
	expect_eq(status->waiting[0], pid_of(first));
	expect_eq(status->waiting[1], pid_of(second));
}

TABLE_TEST(removal_ends_every_wait_and_unlocking_still_works, BACKENDS)
{
	make_table(8);
	expect_ok(lock_first());
	expect_ok(lock_second());
	actor *first = start_waiter(lock_first);
	actor *second = start_waiter(lock_second);

	expect_eq(wg_unlink_unused(TABLE, 0), -EBUSY);
	expect_ok(wg_unlink(TABLE));
	expect_eq(result_of(first), -EIDRM);
	expect_eq(result_of(second), -EIDRM);
	expect_ok(unlock_first());
	expect_eq(lock_first(), -EIDRM);
	expect_eq(unlock_first(), -EPERM);
}

TABLE_TEST(table_is_unused_once_its_last_holder_has_gone, ONCE)
{
	make_table(8);
	actor *holder = process_after(lock_first);

	expect_eq(wg_unlink_unused(TABLE, 0), -EBUSY);
	kill_actor(holder);
	expect_ok(wg_unlink_unused(TABLE, 0));
	expect(!exists(FILE_OF(TABLE)));
}

static int remove_but_stop_before_unlinking(void)
{
	stop_at_unlink();
	return wg_unlink_unused(TABLE, 0);
}

TABLE_TEST(lock_yields_to_a_committed_remover_while_it_lives, ONCE)
{
	make_table(8);
	expect_ok(wg_locks_attach(table));
	actor *remover = new_process();

	begin(remover, remove_but_stop_before_unlinking);
	eventually(state_of(pid_of(remover)) == 'T');
	expect_eq(wg_locks_lock(table, FIRST_LOCK, BRIEFLY, 0), -ETIMEDOUT);
	expect_eq(unlock_first(), -EPERM);
	kill_actor(remover);
	expect_ok(lock_first());
}

TABLE_TEST(collection_spares_a_table_that_is_open_or_marked, ONCE)
{
	make_table(8);
	expect_eq(wg_collect(TABLE, 0, 0), -EBUSY);
	close_table();
	expect_ok(wg_collect(TABLE, 0, WG_DRY_RUN));
	expect_ok(reopen_table());
	kill_actor(process_after(lock_first));
	close_table();
	expect_eq(wg_collect(TABLE, 0, 0), -EBUSY);
	expect_ok(wg_collect(TABLE, 0, WG_COLLECT_ALL));
	expect(!exists(FILE_OF(TABLE)));
}

TABLE_TEST(unnamed_table_recovers_like_a_named_one, BACKENDS)
{
	expect_eq(wg_locks_open(NULL, WG_ANONYMOUS, 0600, 0, &table), -ERANGE);
	expect_ok(wg_locks_open(NULL, WG_ANONYMOUS, 0600, MILLION, &table));
	actor *holder = process_after(lock_first);
	actor *waiter = block(new_process(), lock_first);

	expect_eq(count_entries("."), 0);
	expect_ok(try_index(MILLION - 1));
	kill_actor(holder);
	expect_eq(result_of(waiter), WG_OWNER_DIED);
}

TABLE_TEST(spoiled_identity_or_length_is_refused, ONCE)
{
	static const uint32_t counts[] = {0, MILLION, WG_LOCKS_MAX + 1, UINT32_MAX};

	expect_ok(try_table(WG_CREATE, 8));
	for (int i = 0; i < LENGTH(counts); i++) {
		patch_file(FILE_OF(TABLE), offsetof(struct wgi_identity, initial), counts[i]);
		expect_eq(try_table(0, 0), -EBADMSG);
	}
	patch_file(FILE_OF(TABLE), offsetof(struct wgi_identity, initial), 8);
	patch_file(FILE_OF(TABLE), offsetof(struct wgi_identity, format), 1);
	expect_eq(try_table(0, 0), -EBADMSG);
	patch_file(FILE_OF(TABLE), offsetof(struct wgi_identity, format), 3);
	expect_eq(try_table(0, 0), -EPROTONOSUPPORT);
	patch_file(FILE_OF(TABLE), offsetof(struct wgi_identity, format), 2);
	expect_ok(try_table(0, 0));
	expect_ok(truncate(FILE_OF(TABLE), size_of(FILE_OF(TABLE)) - 1));
	expect_eq(try_table(0, 0), -EBADMSG);
	expect_ok(wg_unlink(TABLE));
}

/* Small numbers pass for owners, keys and tickets, which random ones hardly ever do. */
static void spoil(size_t from, size_t to, uint64_t *seed)
{
	for (size_t offset = from; offset < to; offset += sizeof(uint32_t)) {
		const uint32_t bits = random_below(seed, 33);

		if (random_below(seed, 3) == 0)
			patch_file(
				FILE_OF(TABLE), offset,
				(uint32_t)(random_below(seed, UINT32_MAX) & (WGI_BIT(bits) - 1)));
	}
}

static int use_a_spoiled_table(void)
{
	wg_status *status = NULL;

	expect_eq(wg_locks_count(table), 8);
	expect_eq(try_index(8), -ERANGE);
	for (uint32_t index = 0; index < 8; index++) {
		const int result = wg_locks_lock(table, index, index % 2 * MS / 10, 0);

		if (result >= 0 && index % 4 != 0) {
			wg_locks_consistent(table, index);
			wg_locks_unlock(table, index);
		}
	}
	expect_ok(wg_locks_status(table, &status));
	expect_eq(status->count, 8);
	wg_status_free(status);
	return close_table();
}

TABLE_TEST(spoiled_contents_cause_no_fault_and_no_hang, ONCE)
{
	const size_t header = wgi_prefix_size(8);

	for (uint64_t round = 0; round < 40; round++) {
		uint64_t seed = round;

		make_table(8);
		expect_ok(lock_first());
		spoil(0, sizeof(struct wgi_prefix) + 8 * sizeof(uint64_t), &seed);
		spoil(header + offsetof(struct wgi_shared, capacity),
		      header + offsetof(struct wgi_shared, journal), &seed);
		spoil(header + WGI_SIZE_FOR(0), header + WGI_SIZE_FOR(WGI_ENTRIES_FRESH), &seed);
		expect_ok(run(new_thread(), use_a_spoiled_table));
		expect_ok(unlink(FILE_OF(TABLE)));
	}
}
