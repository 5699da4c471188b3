/* SPDX-License-Identifier: MIT */
/* Objects by path and by descriptor. */
#include "support/suite.h"

#include <linux/magic.h>
#include <sys/vfs.h>

#define LOCK_FILE "data/lock"

static int exported;

static int open_at(const char *path, unsigned flags)
{
	wg_mutex_close(mutex);
	mutex = NULL;
	return wg_mutex_open(path, WG_PATH | flags, 0600, &mutex);
}

static const char *descriptor_path(void)
{
	static char path[32];

	snprintf(path, sizeof(path), "/dev/fd/%d", exported);
	return path;
}

static int open_exported(void)
{
	const int result = open_at(descriptor_path(), 0);

	close(exported);
	return result;
}

static void make_lock_file(void)
{
	expect_ok(mkdir("data", 0700));
	expect_eq(open_at(LOCK_FILE, 0), -ENOENT);
	expect_ok(open_at(LOCK_FILE, WG_CREATE | WG_EXCL));
}

static int lock_through_a_link(void)
{
	expect_ok(setenv("WG_DIR", "/nowhere", 1));
	expect_ok(open_at("link", WG_CREATE));
	expect_ok(chdir("/"));
	return do_lock();
}

TEST(whoever_sees_the_file_sees_the_lock, BACKENDS)
{
	make_lock_file();
	expect_ok(symlink(LOCK_FILE, "link"));
	actor *holder = process_after(lock_through_a_link);

	expect_eq(try_lock(), -ETIMEDOUT);
	expect_eq(wg_unlink_unused(LOCK_FILE, WG_PATH), -EBUSY);
	kill_actor(holder);
	expect_eq(do_lock(), WG_OWNER_DIED);
	expect_ok(do_unlock());
	expect_eq(wg_collect(LOCK_FILE, 0, WG_PATH | WG_COLLECT_ALL), -EBUSY);
	close_objects();
	expect_eq(wg_collect("link", 0, WG_PATH | WG_COLLECT_ALL), -EINVAL);
	expect_ok(wg_collect(LOCK_FILE, 0, WG_PATH | WG_COLLECT_ALL));
	expect_eq(count_entries("data"), 0);
}

TEST(what_is_not_an_object_is_never_changed_or_removed, ONCE)
{
	const char *const paths[] = {"empty", "text", "folder", "fifo", "dangling", "/dev/null"};
	struct stat file;

	write_file("empty", "", 0);
	write_file("text", "precious", 8);
	expect_ok(mkdir("folder", 0700) | mkfifo("fifo", 0600) | symlink("nothing", "dangling"));
	for (int i = 0; i < LENGTH(paths); i++) {
		expect_eq(open_at(paths[i], WG_CREATE), -EBADMSG);
		expect_eq(open_at(paths[i], WG_CREATE | WG_EXCL), -EEXIST);
		expect_eq(wg_unlink_unused(paths[i], WG_PATH), -EBADMSG);
		expect_eq(wg_collect(paths[i], 0, WG_PATH | WG_COLLECT_ALL), -EBADMSG);
		expect_ok(lstat(paths[i], &file));
	}
	expect(size_of("empty") == 0 && size_of("text") == 8);
	expect_eq(open_at("", WG_CREATE), -EINVAL);
	expect_eq(open_at(NULL, WG_ANONYMOUS), -EINVAL);
	expect_eq(open_at("missing/lock", WG_CREATE), -ENOENT);
	expect_eq(open_at("text/lock", WG_CREATE), -ENOTDIR);
	expect_eq(count_entries("."), 5);
}

static void expect_export_is_the_same_lock(void)
{
	actor *other = new_process();

	expect_eq(fcntl(exported, F_GETFD), FD_CLOEXEC);
	expect_eq(write(exported, "x", 1), -1);
	expect_ok(run(other, open_exported));
	expect_ok(run(other, do_lock));
	expect_eq(try_lock(), -ETIMEDOUT);
	kill_actor(other);
	expect_eq(do_lock(), WG_OWNER_DIED);
	expect_ok(do_unlock());
}

TEST(export_of_an_unnamed_object_outlasts_its_handle_and_keeps_no_owner, BACKENDS)
{
	expect_ok(wg_mutex_open(NULL, WG_ANONYMOUS, 0, &mutex));
	exported = wg_mutex_export(mutex);
	expect_export_is_the_same_lock();
	expect_eq(do_lock(), WG_OWNER_DIED);
	expect_ok(wg_mutex_consistent(mutex));
	expect_eq(wg_unlink_unused(descriptor_path(), WG_PATH), -EINVAL);
	expect_eq(wg_open(descriptor_path(), WG_PATH, 0, 0, &group), -EPROTOTYPE);
	expect_ok(open_exported());
	expect_eq(try_lock(), WG_OWNER_DIED);
}

TEST(export_of_a_removed_object_is_not_opened_or_made_anew, ONCE)
{
	make_lock_file();
	exported = wg_mutex_export(mutex);
	expect_export_is_the_same_lock();
	expect_eq(wg_unlink_unused(descriptor_path(), WG_PATH), -EINVAL);
	expect_ok(unlink(LOCK_FILE));
	expect_eq(open_at(descriptor_path(), WG_CREATE), -EIDRM);
	expect_eq(count_entries("data"), 0);
	close(exported);
}

static int open_exported_out_of_sight(void)
{
	mount_tmpfs("data", "");
	return open_exported();
}

TEST(export_works_where_the_name_is_out_of_sight, BACKENDS)
{
	make_lock_file();
	exported = wg_mutex_export(mutex);
	actor *other = process_after(open_exported_out_of_sight);

	expect_ok(do_lock());
	block(other, do_lock);
	expect_ok(unlink(LOCK_FILE));
	expect_eq(result_of(other), -EIDRM);
	expect_eq(wg_mutex_export(mutex), -EIDRM);
	close(exported);
}

TEST(reader_through_a_link_counts_a_dead_task_as_dead, ONCE)
{
	wg_group *reader = NULL;
	wg_status *status = NULL;

	expect_ok(wg_open("group", WG_PATH | WG_CREATE, 0600, 0, &group));
	expect_ok(symlink("group", "link"));
	kill_actor(process_after(do_join));
	expect_ok(wg_open("link", WG_PATH | WG_RDONLY, 0, 0, &reader));
	expect_ok(wg_group_status(reader, &status));
	expect(status->count == 0 && status->failed == 1);
	expect_eq(wg_count(reader), 0);
	wg_status_free(status);
	wg_close(reader);
}

TEST(every_type_is_exported, ONCE)
{
	wg_locks *table = NULL, *same = NULL;

	make_all();
	expect_ok(wg_add(group, 7));
	expect_ok(wg_locks_open(NULL, WG_ANONYMOUS, 0, 9, &table));
	exported = wg_export(group);
	wg_close(group);
	expect_ok(wg_open(descriptor_path(), WG_PATH | WG_RDONLY, 0, 0, &group));
	expect_eq(wg_count(group), 7);
	close(exported);
	exported = wg_sem_export(sem);
	wg_sem_close(sem);
	expect_ok(wg_sem_open(descriptor_path(), WG_PATH, 0, 0, &sem));
	expect_ok(wg_sem_acquire(sem, 0, 0));
	close(exported);
	exported = wg_locks_export(table);
	expect_ok(wg_locks_open(descriptor_path(), WG_PATH, 0, 0, &same));
	expect_eq(wg_locks_count(same), 9);
	close(exported);
	expect_eq(wg_export(NULL), -EINVAL);
	wg_locks_close(table);
	wg_locks_close(same);
}

/* The library's call comes here, since a test cannot count on a server. */
static long pretended_type;

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's are reserved */
int fstatfs(int fd, struct statfs *filesystem)
{
	(void)fd;
	*filesystem = (struct statfs){.f_type = pretended_type};
	return 0;
}

TEST(network_filesystem_is_refused_and_nothing_is_made_there, ONCE)
{
	make_lock_file();
	pretended_type = NFS_SUPER_MAGIC;
	expect_eq(open_at(LOCK_FILE, 0), -EREMOTE);
	expect_eq(open_at("data/new", WG_CREATE), -EREMOTE);
	expect_eq(count_entries("data"), 1);
}
