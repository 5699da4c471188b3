/* SPDX-License-Identifier: MIT */
/* The simulated kernel. */
#include "kernel.h"

#include <fcntl.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/inotify.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>
#include <waitgroup.h>

#include "base/futex.h"
#include "waitset/ring.h"

enum { OP_REQUEUE = 3, FUTEX_WAITV = 449 };

/* A futex is a place in a file or in a process.  */
struct key {
	uint64_t inode, process, offset;
};

struct sleep {
	struct key key;
	struct thread *thread;
	void *tag;            /* a ring's, or NULL */
	const wgi_u32 *futex; /* until it is submitted */
	uint32_t expected;
	bool over;
	int result;
};

static struct kernel {
	struct sleep sleeps[64]; /* in order of arrival */
	size_t count;
	uint64_t closes;
} * kernel;

/* These belong to one process. */
static struct mapping {
	const char *start;
	size_t size;
	uint64_t inode;
} mappings[64];
static size_t mapping_count;
static int inotify_fd = -1;
static uint64_t closes_heard = UINT64_MAX;

#define EACH_SLEEP(sleep)                                                                       \
	for (struct sleep * (sleep) = kernel->sleeps; (sleep) < kernel->sleeps + kernel->count; \
	     (sleep)++)

void kernel_reset(void *user, size_t size)
{
	if (!kernel)
		kernel = shared_memory(sizeof(*kernel));
	*kernel = (struct kernel){0};
	mappings[0] = (struct mapping){user, size, UINT64_MAX};
	mapping_count = 1;
}

static struct key key_of(const void *address)
{
	for (const struct mapping *in = mappings; in < mappings + mapping_count; in++)
		if ((uintptr_t)address - (uintptr_t)in->start < in->size)
			return (struct key){in->inode, 0,
			                    (uintptr_t)address - (uintptr_t)in->start};
	return (struct key){0, self ? (uint64_t)self->process : 0, (uintptr_t)address};
}

/* A relaxed access to private memory is a hint, which orders nothing. */
void kernel_access(const void *address, bool effect, memory_order order, const char *site)
{
	if (self && key_of(address).inode)
		machine_point(effect ? EFFECT : LOAD, address, site);
	else if (order != memory_order_relaxed)
		machine_point(PRIVATE, address, site);
}

static void add_sleep(struct sleep sleep)
{
	REQUIRE(kernel->count < LENGTH(kernel->sleeps));
	sleep.thread = self;
	kernel->sleeps[kernel->count++] = sleep;
}

/* Returns what to go on from, in EACH_SLEEP. */
static struct sleep *remove_sleep(struct sleep *sleep)
{
	kernel->count--;
	memmove(sleep, sleep + 1,
	        (size_t)(kernel->sleeps + kernel->count - sleep) * sizeof(*sleep));
	return sleep - 1;
}

static void end_sleep(struct sleep *sleep, int result)
{
	sleep->over = true;
	sleep->result = result;
	machine_wake(sleep->thread);
}

static bool sleeps_on(const struct sleep *sleep, struct key key)
{
	return !sleep->over && !sleep->futex && memcmp(&sleep->key, &key, sizeof(key)) == 0;
}

static long wake(struct key key, long most)
{
	long woken = 0;

	EACH_SLEEP(sleep)
	if (woken < most && sleeps_on(sleep, key)) {
		end_sleep(sleep, 0);
		woken++;
	}
	return woken;
}

static long count_sleepers(const void *futex)
{
	long count = 0;

	EACH_SLEEP(sleep)
	count += sleeps_on(sleep, key_of(futex));
	return count;
}

/* Ends the thread's own sleeps, or its ring's, and returns whether any had been woken. */
static bool leave_queues(bool of_ring)
{
	bool woken = false;

	EACH_SLEEP(sleep)
	if (sleep->thread == self && !sleep->tag != of_ring) {
		woken |= sleep->over;
		sleep = remove_sleep(sleep);
	}
	return woken;
}

static const wgi_u32 *word_of(const struct wgi_waitv *futex)
{
	return (const void *)(uintptr_t)futex->address; /* NOLINT(performance-no-int-to-ptr) */
}

static long futex_wait(const struct wgi_waitv *futexes, size_t count, int64_t until)
{
	do {
		for (size_t i = 0; i < count; i++)
			if (*word_of(&futexes[i]) != futexes[i].expected)
				return -EAGAIN;
		if (!self) {
			machine->now = until > machine->now ? until : machine->now;
			break;
		}
		for (size_t i = 0; i < count; i++)
			add_sleep((struct sleep){.key = key_of(word_of(&futexes[i]))});
		machine_pause(ASLEEP, until < INT32_MAX * SECOND ? until : NEVER);
		if (leave_queues(false))
			return 0;
	} while (machine->now < until);
	return -ETIMEDOUT;
}

static long futex(const char *site, va_list arguments)
{
	const wgi_u32 *word = va_arg(arguments, const wgi_u32 *);
	const int op = va_arg(arguments, int);
	const uint32_t value = va_arg(arguments, uint32_t);
	const long *time = va_arg(arguments, const long *);

	kernel_access(word, op != OP_REQUEUE, memory_order_seq_cst, site);
	if (op == FUTEX_OP_WAKE)
		return kernel ? wake(key_of(word), value) : 0; /* Every fork makes one. */
	if (op == FUTEX_OP_WAIT_UNTIL)
		return futex_wait(
			&(struct wgi_waitv){.expected = value, .address = (uintptr_t)word}, 1,
			time[0] * SECOND + time[1]);
	return count_sleepers(word);
}

static long futex_waitv(const char *site, va_list arguments)
{
	const struct wgi_waitv *futexes = va_arg(arguments, const struct wgi_waitv *);
	const uint32_t count = va_arg(arguments, uint32_t);
	const int64_t *time = ((void)va_arg(arguments, int), va_arg(arguments, const int64_t *));

	machine_point(EFFECT, NULL, site);
	return futex_wait(futexes, count, time[0] * SECOND + time[1]);
}

long kernel_syscall(const char *site, long number, ...)
{
	va_list arguments;
	long result = -ESRCH; /* for tgkill: a thread that has been joined has gone */

	va_start(arguments, number);
	if (number == SYS_futex) {
		result = futex(site, arguments);
	} else if (number == FUTEX_WAITV) {
		result = futex_waitv(site, arguments);
	} else if (number != SYS_tgkill) {
		const long first = va_arg(arguments, long);

		REQUIRE(number == SYS_gettid || number == SYS_pidfd_open ||
		        number == SYS_memfd_create);
		machine_point(PRIVATE, NULL, site);
		result = syscall(number, first, va_arg(arguments, long));
		result = result < 0 ? -errno : result;
	}
	va_end(arguments);
	errno = result < 0 ? (int)-result : errno;
	return result < 0 ? -1 : result;
}

/* Every clock is the same one. It moves a little at each reading, so that spins end. */
int kernel_clock(struct timespec *time)
{
	machine->now += 4 * US;
	*time = (struct timespec){(time_t)(machine->now / SECOND), (long)(machine->now % SECOND)};
	return 0;
}

/* A thread in ppoll() then asks the real kernel again. 0 stands for every process. */
static void stir(int process)
{
	for (int i = 1; i < machine->thread_count; i++)
		if (machine->threads[i].activity == POLLING &&
		    (!process || machine->threads[i].process == process))
			machine_wake(&machine->threads[i]);
}

int kernel_stirred(int result)
{
	stir(self->process);
	return result;
}

static void report_close(void)
{
	kernel->closes++;
	stir(0);
}

void kernel_interrupt(int process)
{
	const bool dead = machine->dead[process];

	EACH_SLEEP(sleep)
	if (sleep->thread->process == process && (dead || (!sleep->tag && !sleep->over))) {
		machine_wake(sleep->thread);
		sleep = remove_sleep(sleep);
	}
	if (dead)
		report_close();
}

/* Nothing that differs from one machine to the next may be read. */
int kernel_open(const char *path, int flags)
{
	const bool is_setting =
		strncmp(path, "/proc/", strlen("/proc/")) == 0 && !strstr(path, "/fd/");

	if (!is_setting && !(self && self->seatless))
		return open(path, flags, 0600);
	errno = is_setting ? ENOENT : EMFILE;
	return -1;
}

int kernel_close(int fd)
{
	struct stat file;

	if (fd == inotify_fd)
		inotify_fd = -1;
	else if (self && fstat(fd, &file) == 0 && S_ISREG(file.st_mode) && file.st_size > 0)
		report_close();
	return close(fd);
}

/* Only a close or a death ends the wait: nobody unlocks a byte that is waited for. */
int kernel_await_lock(int fd, int command, ...)
{
	va_list arguments;

	va_start(arguments, command);
	const struct flock *lock = va_arg(arguments, const struct flock *);

	va_end(arguments);
	while (fcntl(fd, F_OFD_SETLK, lock) != 0) {
		REQUIRE(errno == EAGAIN);
		machine_pause(POLLING, NEVER);
	}
	return 0;
}

void *kernel_mmap(void *hint, size_t size, int protection, int flags, int fd, off_t offset)
{
	void *start = mmap(hint, size, protection, flags, fd, offset);
	struct stat file;

	REQUIRE(start != MAP_FAILED && mapping_count < LENGTH(mappings));
	if (fd >= 0 && protection != PROT_NONE && fstat(fd, &file) == 0)
		mappings[mapping_count++] = (struct mapping){start, size, file.st_ino};
	return start;
}

int kernel_munmap(void *start, size_t size)
{
	for (size_t i = 0; i < mapping_count; i++)
		if (mappings[i].start == start)
			mappings[i] = mappings[--mapping_count];
	if (self)
		report_close();
	return munmap(start, size);
}

/* An eventfd stands in for the instance, which hears of every close of any segment. */
int kernel_inotify(void)
{
	return inotify_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
}

int kernel_watch(bool watching)
{
	closes_heard = watching ? kernel->closes : UINT64_MAX;
	return watching;
}

ssize_t kernel_read(int fd, void *buffer, size_t size)
{
	if (read(fd, buffer, size) < 0)
		return -1;
	*(struct inotify_event *)buffer = (struct inotify_event){.wd = 1};
	return sizeof(struct inotify_event);
}

int kernel_ppoll(struct pollfd *fds, nfds_t count, const struct timespec *timeout, const void *mask)
{
	const int64_t until = machine->now + timeout->tv_sec * SECOND + timeout->tv_nsec;

	for ((void)mask;; machine_pause(POLLING, until)) {
		if (inotify_fd >= 0 && closes_heard < kernel->closes && kernel_watch(true))
			eventfd_write(inotify_fd, 1);
		const int ready = poll(fds, count, 0);

		if (ready != 0 || machine->now >= until)
			return ready;
	}
}

/* These take the place of lib/waitset/ring.c. A ring is its thread's sleeps. */

enum wgi_ring_state wgi_ring_open(struct wgi_ring **opened)
{
	*opened = malloc(1);
	return WGI_RING_WORKS;
}

void wgi_ring_close(struct wgi_ring *ring)
{
	leave_queues(true);
	free(ring);
}

void wgi_ring_futex(struct wgi_ring *ring, const wgi_u32 *futex, uint32_t expected, void *tag)
{
	(void)ring;
	add_sleep((struct sleep){key_of(futex), .tag = tag, .futex = futex, .expected = expected});
}

void wgi_ring_cancel(struct wgi_ring *ring, void *tag)
{
	EACH_SLEEP(sleep)
	if (ring && sleep->thread == self && sleep->tag == tag && !sleep->over)
		end_sleep(sleep, -ECANCELED);
}

bool wgi_ring_wait(struct wgi_ring *ring, int64_t interval)
{
	bool any_over = false;

	machine_point(EFFECT, NULL, "io_uring_enter");
	EACH_SLEEP(sleep)
	if (sleep->thread == self) {
		if (!sleep->over && sleep->futex && *sleep->futex != sleep->expected)
			end_sleep(sleep, -EAGAIN);
		sleep->futex = NULL;
		any_over |= sleep->over;
	}
	if (!any_over)
		machine_pause(ASLEEP, machine->now + interval);
	return ring;
}

void *wgi_ring_next(struct wgi_ring *ring, int *result)
{
	EACH_SLEEP(sleep)
	if (ring && sleep->thread == self && sleep->over) {
		void *tag = sleep->tag;

		*result = sleep->result;
		remove_sleep(sleep);
		return tag;
	}
	return NULL;
}
