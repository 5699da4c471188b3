/* SPDX-License-Identifier: MIT */
/*
 * Marking descriptors. Epoll instances, eventfds and the like all share one inode, so fstat()
 * cannot tell ours from the host's. The mark is instead the file's F_SETSIG signal, set to a number
 * that the C library reserves and no program uses. Without O_ASYNC it is never sent.
 *
 * The mark says that a number is the library's. A table says whose within the library, since we
 * too may be given a number again after the host has closed it.
 */
#include "watcher/descriptor.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/checkers.h"
#include "owner/process.h"
#include "segment/file.h"

#if !defined(SYS_pidfd_open) && (defined(__x86_64__) || defined(__i386__) || defined(__aarch64__))
#define SYS_pidfd_open 434
#endif

/* A tenth, so that with the handles' own descriptors the library stays within an eighth. */
#define SHARE 10u

static struct {
	uint32_t process;
	unsigned count;
	int size;
	struct wgi_descriptor **holders; /* by number */
	wgi_i32 lowest, highest;         /* bounds on the private numbers, or 0 */
} table;

/* It follows no pointer, because another thread may have been changing the table at the fork. */
static void close_inherited(void)
{
	const int saved = errno;

	if (table.process == 0 || wgi_process_is(table.process))
		return;

	const int state = wgi_defer_cancel();

	for (int number = table.lowest; number > 0 && number <= table.highest; number++)
		if (fcntl(number, F_GETSIG) == WGI_PRIVATE)
			close(number);
	table.lowest = 0;
	table.highest = 0;
	wgi_restore_cancel(state);
	errno = saved;
}

/* After the handler that gives a child its own process id, which has an earlier priority. */
__attribute__((constructor(103))) static void set_up(void)
{
	pthread_atfork(NULL, NULL, close_inherited);
}

/* A child of _Fork() or clone() has run no handler, so it closes the descriptors here. */
static void claim_table(void)
{
	if (wgi_process_is(table.process))
		return;
	close_inherited();
	if (wgi_process_left_whole(table.process))
		free(table.holders);
	memset(&table, 0, sizeof(table));
	table.process = wgi_process_id();
}

unsigned wgi_descriptor_count(void)
{
	claim_table();
	return table.count;
}

bool wgi_descriptor_has_room(unsigned more)
{
	struct rlimit limit;

	return getrlimit(RLIMIT_NOFILE, &limit) == 0 &&
	       wgi_descriptor_count() + more <= limit.rlim_cur / SHARE;
}

struct wgi_descriptor *wgi_descriptor_find(int number)
{
	claim_table();
	return number > 0 && number < table.size ? table.holders[number] : NULL;
}

int wgi_pidfd_open(pid_t pid)
{
#ifdef SYS_pidfd_open
	/* Valgrind prints a warning for each call that it does not know. */
	if (!wgi_under_valgrind())
		return (int)syscall(SYS_pidfd_open, pid, 0);
#endif
	(void)pid;
	errno = ENOSYS;
	return -1;
}

static void forget(struct wgi_descriptor *descriptor)
{
	if (wgi_descriptor_find(descriptor->number) == descriptor) {
		table.holders[descriptor->number] = NULL;
		if (--table.count == 0) {
			free(table.holders);
			table.holders = NULL;
			table.size = 0;
			table.lowest = 0;
			table.highest = 0;
		}
	}
	descriptor->number = 0;
}

static bool make_room_for(int number)
{
	if (number < table.size)
		return true;

	const size_t size = 2 * (size_t)number + 1, old = (size_t)table.size;
	struct wgi_descriptor **const holders =
		realloc(table.holders, size * sizeof(struct wgi_descriptor *));

	if (!holders)
		return false;
	memset(holders + old, 0, (size - old) * sizeof(struct wgi_descriptor *));
	table.holders = holders;
	table.size = (int)size;
	return true;
}

int wgi_descriptor_adopt(struct wgi_descriptor *descriptor, int made,
                         enum wgi_visibility visibility)
{
	const int number = wgi_file_opened(made);
	struct wgi_descriptor *const displaced = wgi_descriptor_find(number);

	if (number < 0)
		return number;
	if (displaced)
		forget(displaced);
	if (fcntl(number, F_SETSIG, visibility) < 0 || !make_room_for(number)) {
		const int error = -errno;

		close(number);
		return error;
	}
	if (table.lowest == 0 || number < table.lowest)
		table.lowest = number;
	if (number > table.highest)
		table.highest = number;
	table.holders[number] = descriptor;
	table.count++;
	descriptor->number = number;
	return number;
}

int wgi_descriptor_check(struct wgi_descriptor *descriptor)
{
	if (descriptor->number == 0)
		return -1;

	/* A published descriptor that a child has inherited is in no table. */
	const struct wgi_descriptor *const holder = wgi_descriptor_find(descriptor->number);
	const int mark = fcntl(descriptor->number, F_GETSIG);

	if ((holder == descriptor && mark == WGI_PRIVATE) ||
	    ((holder == descriptor || !holder) && mark == WGI_PUBLISHED))
		return descriptor->number;
	forget(descriptor);
	return -1;
}

void wgi_descriptor_close(struct wgi_descriptor *descriptor)
{
	const int number = wgi_descriptor_check(descriptor);

	if (number >= 0) {
		close(number);
		forget(descriptor);
	}
}
