/* SPDX-License-Identifier: MIT */
/*
 * Writing to an output that other jobs share, with none of their bytes in our lines.
 *
 * Jobs take turns (turn.c), but a turn may end with a line open, that is, without its newline. A
 * progress meter does that on purpose. A job may also be suspended or killed, or give up on its
 * reader. The next writer then ends that line. If the first job goes on, it repeats its tag.
 *
 * In a file, the last byte shows whether a line is open. Anywhere else a flag does, which is a lock
 * on one byte. That lock belongs to the open file description, which the jobs have inherited from
 * one shell. So it outlasts the job that set it, and the next job can remove it. A job that has
 * opened the output for itself cannot, and remembers which flags it has answered instead. For its
 * sake, each write sets its flag on a new byte.
 *
 * A pipe takes up to PIPE_BUF bytes whole or not at all. Writes are no longer than that, and end
 * with a line if they can, so that only a longer line is ever cut.
 *
 * All locks lie far beyond any data. All terminals share the inode of /dev/tty, so each has a range
 * of its own:
 *
 *     FIRST_LOCK_BYTE:  | turns | flags | turns | flags | ...
 *                         terminal 0,     terminal 1
 *                         or no terminal
 */
#include "children/outlet.h"

#include <errno.h>
#include <limits.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/write.h"
#include "children/descriptors.h"

#define FIRST_LOCK_BYTE (INT64_C(1) << 62)
#define FLAG_RANGE      TURN_RANGE
#define DEV_TTY         makedev(5, 0)

/* A system call, since glibc's ioctl() takes an unsigned request and musl's a signed one. */
static bool read_terminal(int fd, const struct stat *file, unsigned *device)
{
	return S_ISCHR(file->st_mode) && syscall(SYS_ioctl, fd, TIOCGDEV, device) == 0;
}

static bool is_writable(int fd)
{
	return (fcntl(fd, F_GETFL) & O_ACCMODE) != O_RDONLY;
}

bool outlet_is_same(int fd, int other)
{
	struct stat first, second;
	unsigned terminal = 0, other_terminal = 0;

	if (fstat(fd, &first) != 0 || fstat(other, &second) != 0)
		return false;
	if ((first.st_dev != second.st_dev || first.st_ino != second.st_ino) &&
	    first.st_rdev != DEV_TTY && second.st_rdev != DEV_TTY)
		return false;
	read_terminal(fd, &first, &terminal);
	read_terminal(other, &second, &other_terminal);
	return terminal == other_terminal && is_writable(fd) && is_writable(other);
}

static enum outlet_kind classify(int fd, unsigned *terminal)
{
	struct stat file;

	if (fstat(fd, &file) != 0 || !is_writable(fd))
		return OUTLET_DEVICE;
	if (S_ISFIFO(file.st_mode))
		return OUTLET_PIPE;
	if (S_ISSOCK(file.st_mode) || read_terminal(fd, &file, terminal))
		return OUTLET_TERMINAL_OR_SOCKET;
	return S_ISREG(file.st_mode) ? OUTLET_FILE : OUTLET_DEVICE;
}

void outlet_open(struct outlet *outlet, int fd, bool is_tagged)
{
	unsigned terminal = 0;
	const enum outlet_kind kind = classify(fd, &terminal);

	*outlet = (struct outlet){
		.fd = fd,
		.kind = kind,
		.turn = {.fd = fd, .first = FIRST_LOCK_BYTE + terminal * (TURN_RANGE + FLAG_RANGE)},
		/* Any start will do that another job is unlikely to have. */
		.flag_count = (uint32_t)clock_now() * 0x9e3779b1u,
		.reader = NO_FD,
	};
	/* Untagged output may be any bytes, to which no newline must be added. */
	if (kind == OUTLET_FILE && is_tagged) {
		const char *path = fd == STDOUT_FILENO ? "/proc/self/fd/1" : "/proc/self/fd/2";

		outlet->reader = above_standard(open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC));
		outlet->appends = fcntl(fd, F_GETFL) & O_APPEND;
	}
}

void outlet_close(struct outlet *outlet)
{
	close_once(&outlet->reader);
}

static bool has_flags(const struct outlet *outlet)
{
	return outlet->kind == OUTLET_PIPE || outlet->kind == OUTLET_TERMINAL_OR_SOCKET;
}

static off_t first_flag(const struct outlet *outlet)
{
	return outlet->turn.first + TURN_RANGE;
}

static void remove_flag(struct writer *writer)
{
	if (writer->flag)
		set_lock(writer->outlet->fd, F_OFD_SETLK, F_UNLCK, writer->flag, 1);
	writer->flag = 0;
}

/* Flags lie on even bytes, because the kernel would merge two that touch. */
static void set_flag(struct writer *writer)
{
	struct outlet *const outlet = writer->outlet;
	const off_t flag = first_flag(outlet) + (off_t)outlet->flag_count++ * 2 % FLAG_RANGE;
	const bool is_set = set_lock(outlet->fd, F_OFD_SETLK, F_WRLCK, flag, 1);

	remove_flag(writer);
	writer->flag = is_set ? flag : 0;
}

static uint64_t sum_others_flags(const struct writer *writer)
{
	const struct outlet *const outlet = writer->outlet;
	const off_t end = first_flag(outlet) + FLAG_RANGE;
	struct flock flag;
	uint64_t sum = 0;

	for (off_t from = first_flag(outlet);
	     find_lock(outlet->fd, from, end, &flag) && flag.l_len == 1; from = flag.l_start + 1)
		sum += flag.l_start == writer->flag ? 0 : (uint64_t)flag.l_start;
	return sum;
}

/* Where the next write to the file will land. */
static off_t file_position(const struct outlet *outlet)
{
	struct stat file;

	if (outlet->appends && fstat(outlet->fd, &file) == 0)
		return file.st_size;
	return lseek(outlet->fd, 0, SEEK_CUR);
}

/* Whether we have left a line open, and another writer has come since. */
static bool was_cut_off(const struct writer *writer)
{
	const struct outlet *const outlet = writer->outlet;
	struct flock flag;

	if (writer->last == '\n')
		return false;
	if (outlet->reader != NO_FD)
		return file_position(outlet) != writer->left_at;
	return writer->flag && !find_lock(outlet->fd, writer->flag, writer->flag + 1, &flag);
}

static bool has_others_line(struct writer *writer)
{
	const struct outlet *const outlet = writer->outlet;

	if (outlet->reader != NO_FD) {
		const off_t position = file_position(outlet);
		char byte;

		return position > 0 && (writer->last == '\n' || position != writer->left_at) &&
		       pread(outlet->reader, &byte, 1, position - 1) == 1 && byte != '\n';
	}

	const uint64_t sum = has_flags(outlet) ? sum_others_flags(writer) : 0;

	return sum != 0 && sum != writer->flags_seen;
}

static int end_others_line(struct writer *writer)
{
	const struct outlet *const outlet = writer->outlet;

	if (!has_others_line(writer))
		return 0;

	int error = write_fully(outlet->fd, "\n", 1);

	if (!error && has_flags(outlet)) {
		set_lock(outlet->fd, F_OFD_SETLK, F_UNLCK, first_flag(outlet), FLAG_RANGE);
		writer->flags_seen = sum_others_flags(writer);
	}
	return error;
}

static size_t piece_size(const struct outlet *outlet, const char *bytes, size_t size)
{
	if (!has_flags(outlet) || size <= PIPE_BUF)
		return size;

	const char *newline = memrchr(bytes, '\n', PIPE_BUF);

	return newline ? (size_t)(newline - bytes) + 1 : PIPE_BUF;
}

/* Makes one write, with the flag set for as long as it could leave a line open. */
static ssize_t write_piece(struct writer *writer, const char *bytes, size_t size)
{
	struct outlet *const outlet = writer->outlet;

	size = piece_size(outlet, bytes, size);
	if (outlet->kind == OUTLET_TERMINAL_OR_SOCKET ||
	    (outlet->kind == OUTLET_PIPE && bytes[size - 1] != '\n'))
		set_flag(writer);

	ssize_t written = write_some(outlet->fd, bytes, size);

	if (written < 0)
		return written;
	atomic_store(&outlet->wrote, true);
	writer->last = bytes[written - 1];
	if (writer->last == '\n')
		remove_flag(writer);
	else if (outlet->reader != NO_FD)
		writer->left_at = lseek(outlet->fd, 0, SEEK_CUR);
	return written;
}

/* Returns how many of the bytes it has dealt with, or -1 with errno set. */
static ssize_t advance(struct writer *writer, const char *bytes, size_t size)
{
	struct outlet *const outlet = writer->outlet;

	/* A write that slept would go on after a suspension, whoever has had a turn since. */
	if (outlet->kind == OUTLET_PIPE)
		await_room(outlet->fd);
	turn_keep(&outlet->turn);

	/* The newline that another job has given our line stands for our own. */
	if (writer->tag && (*bytes == '\n' || *bytes == '\r') && was_cut_off(writer)) {
		writer->last = *bytes;
		return 1;
	}
	if ((errno = end_others_line(writer)) != 0)
		return -1;
	/* After a carriage return, the bytes begin with the tag. */
	if (writer->tag && writer->last != '\r' && was_cut_off(writer)) {
		if (has_flags(outlet))
			set_flag(writer);
		if ((errno = write_fully(outlet->fd, writer->tag, strlen(writer->tag))) != 0)
			return -1;
	}
	return write_piece(writer, bytes, size);
}

int writer_write(struct writer *writer, const char *bytes, size_t size)
{
	while (size > 0) {
		ssize_t done = advance(writer, bytes, size);

		if (done < 0)
			return errno;
		bytes += done;
		size -= (size_t)done;
	}
	return 0;
}

void writer_lock(struct writer *writer)
{
	if (writer->outlet->kind != OUTLET_DEVICE)
		turn_take(&writer->outlet->turn);
}

void writer_unlock(struct writer *writer)
{
	/* Untagged output that is complete is left as it is, with a last newline or without. */
	if (!writer->tag)
		remove_flag(writer);
	turn_end(&writer->outlet->turn);
}

/* A reader may take less than a write's worth, or be busy with what another job writes. */
bool outlet_is_being_read(struct outlet *outlet)
{
	bool moved = atomic_exchange(&outlet->wrote, false);
	int unread = 0;

	if (outlet->kind == OUTLET_DEVICE)
		return moved;
	if (has_flags(outlet))
		ioctl(outlet->fd, outlet->kind == OUTLET_PIPE ? FIONREAD : TIOCOUTQ, &unread);

	const off_t others_writes = turn_count_writes(&outlet->turn);

	moved |= unread != outlet->unread;
	moved |= others_writes != 0 && others_writes != outlet->others_writes;
	outlet->unread = unread;
	outlet->others_writes = others_writes;
	return moved;
}
