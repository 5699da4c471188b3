/* SPDX-License-Identifier: MIT */
/* A probe condemns no live owner, whatever happens between its system calls. */
#undef _FORTIFY_SOURCE /* which would define read() */
#include "support/suite.h"

#include <stdarg.h>

static int (*instead_of_probe)(int fd, void *lock);
static void (*after_read)(const char *text, size_t length);

/* The library's calls come here. */
/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int fcntl(int fd, int command, ...)
{
	int (*const probe)(int, void *) = instead_of_probe;
	va_list arguments;

	va_start(arguments, command);
	void *const argument = va_arg(arguments, void *);

	va_end(arguments);
	if (command == F_OFD_GETLK && probe) {
		instead_of_probe = NULL;
		return probe(fd, argument);
	}
#ifdef SYS_fcntl64
	return (int)syscall(SYS_fcntl64, fd, command, argument);
#else
	return (int)syscall(SYS_fcntl, fd, command, argument);
#endif
}

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
ssize_t read(int fd, void *buffer, size_t size)
{
	const ssize_t length = syscall(SYS_read, fd, buffer, size);

	if (after_read && length > 0)
		after_read(buffer, (size_t)length);
	return length;
}

/* The host has the number for one instant, and then another call opens the name on it again. */
static int probe_a_passing_stranger(int fd, void *lock)
{
	expect_ok(close(fd));
	expect_eq(open("stranger", O_RDWR | O_CREAT, 0600), fd);
	const int result = fcntl(fd, F_OFD_GETLK, lock);

	expect_ok(close(fd));
	expect_eq(wg_count(group), 1);
	expect_eq(descriptor_on(FILE_OF(GROUP)), fd);
	return result;
}

TEST(descriptor_that_is_lost_and_found_during_a_probe_condemns_nobody, ONCE)
{
	make_group(0);
	reopen_objects();
	process_after(do_join);
	instead_of_probe = probe_a_passing_stranger;
	expect_eq(wg_count(group), 1);
	expect(!instead_of_probe);
}

enum { BEHIND = 200, AHEAD = 300, AT_ONCE = 50 };

static int crowd[BEHIND + AHEAD], crowd_size;
static long owners_line;

/* Each has the line in /proc/locks that a waiter's open handle would. */
static void add_to_crowd(int count)
{
	for (int i = 0; i < count; i++) {
		const int file = open("stranger", O_RDWR | O_CREAT | O_CLOEXEC, 0600);

		expect_ok(fcntl(file, F_OFD_SETLK, &(struct flock){.l_type = F_RDLCK, .l_len = 1}));
		crowd[crowd_size++] = file;
	}
}

static void shrink_crowd_to(int size)
{
	while (crowd_size > size)
		expect_ok(close(crowd[--crowd_size]));
}

static char owners_lock[64];

static long find_owners_line(void)
{
	FILE *list = fopen("/proc/locks", "re");
	char line[256];
	long number = 0;

	need(list, "there is no /proc/locks");
	while (number == 0 && fgets(line, sizeof(line), list))
		if (strstr(line, owners_lock))
			number = strtol(line, NULL, 10);
	fclose(list);
	return number;
}

/* Just before each pass gets to the owner, enough locks go for it to skip that line. */
static void thin_the_crowd(const char *text, size_t length)
{
	const char *end = memrchr(text, '\n', length);
	const char *before = end ? memrchr(text, '\n', (size_t)(end - text)) : NULL;

	if (length > 3 && memcmp(text, "1: ", 3) == 0)
		owners_line = find_owners_line();
	if (before && owners_line > 0 && crowd_size > BEHIND + AT_ONCE &&
	    strtol(before + 1, NULL, 10) >= owners_line - AT_ONCE / 2) {
		shrink_crowd_to(crowd_size - AT_ONCE);
		owners_line = 0;
	}
}

TEST(crowd_that_leaves_while_the_list_of_locks_is_read_condemns_nobody, ONCE)
{
	const int descriptor = dup(STDERR_FILENO);
	struct stat file;

	/* The kernel lists each core's locks together, the newest first. */
	pin_to_core(0);
	expect_ok(close(descriptor));
	expect_ok(wg_open(NULL, WG_ANONYMOUS, 0, 0, &group));
	expect_ok(fstat(descriptor, &file));
	snprintf(owners_lock, sizeof(owners_lock), ":%llu 65536 ", (unsigned long long)file.st_ino);
	add_to_crowd(BEHIND);
	actor *owner = process_after(do_join);

	add_to_crowd(AHEAD);
	expect_ok(close(descriptor));
	after_read = thin_the_crowd;
	expect_eq(wg_count(group), 1);
	after_read = NULL;
	/* A crowd that stays put hides no death, once the machine's other locks are at rest too. */
	kill_actor(owner);
	eventually(wg_count(group) == 0);
	shrink_crowd_to(0);
}
