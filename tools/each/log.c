/* SPDX-License-Identifier: MIT */
/*
 * The file of --log, which other runs may share.
 *
 * A record is appended only after its job has ended and its output is out. So a crash can make an
 * item run twice, but cannot make the log show a success that was none.
 *
 * A kill or a full disk can leave the last line torn. A writer therefore looks at the last byte,
 * and ends that line first. It holds a lock from the look to the end of its write, because another
 * run's line would look torn while it was being written.
 *
 * A log may also be a pipe or a terminal. What its reader is not ready for is kept until it is.
 */
#include "each/log.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/write.h"
#include "children/descriptors.h"
#include "children/turn.h"
#include "output/error.h"

/* Beyond any data, and below the bytes that outlet.c locks. */
#define LOCK_BYTE (INT64_C(1) << 61)

/* A run that has the lock for this long is suspended, and we do without. */
#define LOCK_PATIENCE SECOND

static int fail_log(const char *action, const char *path, int error)
{
	const bool is_full = error == ENOSPC || error == EDQUOT;

	return fail("cannot %s the log " QUOTED ": %s (%s)", action, path, strerror(error),
	            is_full                             ? "free some space, and go on with --resume"
	            : error == EFBIG || error == ENOMEM ? remedy_for(error)
	                                                : "check the path of --log");
}

/* Returns 0 or an errno. */
static int read_records(FILE *in, struct successes *successes)
{
	struct buffer items = {0};
	char *line = NULL;
	size_t capacity = 0;
	bool has_memory = true;

	for (ssize_t size; has_memory && (size = getline(&line, &capacity, in)) > 0;) {
		const bool is_whole = line[size - 1] == '\n' && strlen(line) == (size_t)size;

		if (!is_whole || !record_is_success(line, &items))
			items.size = 0;
		has_memory = !items.has_failed;
		for (size_t at = 0; has_memory && at < items.size;
		     at += strlen(items.bytes + at) + 1)
			has_memory = successes_add(successes, items.bytes + at);
	}

	const int error = !has_memory ? ENOMEM : feof(in) ? 0 : errno;

	free(line);
	buffer_free(&items);
	return error;
}

int log_read_successes(const char *path, struct successes *successes)
{
	struct stat file;

	if (stat(path, &file) != 0)
		return errno == ENOENT ? 0 : fail_log("read", path, errno);
	if (!S_ISREG(file.st_mode))
		return fail("cannot resume from " QUOTED
		            ": it is not a file (check the path of --log)",
		            path);

	FILE *const in = fopen(path, "re");
	const int error = in ? read_records(in, successes) : errno;

	if (in)
		fclose(in);
	return error ? fail_log("read", path, error) : 0;
}

static bool is_same_file(int fd, const struct stat *file)
{
	struct stat other;

	return fstat(fd, &other) == 0 && other.st_dev == file->st_dev &&
	       other.st_ino == file->st_ino;
}

/* A log begins with a record, whole or torn. A crash of the machine can leave NULs instead. */
static bool is_other_file(const struct log *log, const struct stat *file)
{
	static const char key[] = "\"items\"";
	char start[4096];
	const ssize_t size = pread(log->fd, start, sizeof(start), 0);

	return size > 0 && !strchr("{\n", start[0]) &&
	       !memmem(start, (size_t)size, key, strlen(key)) &&
	       !is_same_file(STDOUT_FILENO, file) && !is_same_file(STDERR_FILENO, file);
}

int log_open(struct log *log, const struct request *request)
{
	const int flags = O_APPEND | O_CREAT | O_NOCTTY | O_CLOEXEC;
	struct stat file;

	*log = (struct log){.path = request->log, .fd = NO_FD};
	if (!log->path)
		return 0;

	const bool exists = stat(log->path, &file) == 0;

	/* With a pipe open for reading too, we would never learn that its reader has gone. */
	log->is_file = !exists || (S_ISREG(file.st_mode) && access(log->path, R_OK) == 0);
	if (exists && log->is_file && !request->items && is_same_file(STDIN_FILENO, &file))
		return fail("the log " QUOTED " is the list itself (give --log another file)",
		            log->path);
	log->fd = above_standard(open(log->path, flags | (log->is_file ? O_RDWR : O_WRONLY), 0666));
	if (log->fd == NO_FD)
		return fail_log("open", log->path, errno);
	if (exists && log->is_file && is_other_file(log, &file))
		return fail(QUOTED " exists and is not a log (give --log another file)", log->path);
	/* The open has made a description of our own, even of /dev/stdout. */
	if (!log->is_file)
		fcntl(log->fd, F_SETFL, O_APPEND | O_NONBLOCK);
	return 0;
}

static void lock(const struct log *log)
{
	const int64_t deadline = deadline_after(LOCK_PATIENCE);

	while (!set_lock(log->fd, F_OFD_SETLK, F_WRLCK, LOCK_BYTE, 1) &&
	       (errno == EAGAIN || errno == EACCES) && time_until(deadline) > 0)
		poll(NULL, 0, 1);
}

static bool ends_torn(const struct log *log)
{
	const off_t size = lseek(log->fd, 0, SEEK_END);
	char last;

	return size > 0 && pread(log->fd, &last, 1, size - 1) == 1 && last != '\n';
}

/* Returns 0 or an errno. */
static int write_unsent(struct log *log)
{
	const ssize_t size = write(log->fd, log->unsent.bytes, log->unsent.size);
	const int error = size < 0 && errno != EAGAIN ? errno : 0;

	buffer_drop_front(&log->unsent, error ? log->unsent.size : size < 0 ? 0 : (size_t)size);
	return error;
}

/* The text begins with a newline, which only a torn line needs. Returns 0 or an errno. */
static int append(struct log *log, const char *text, size_t size)
{
	if (!log->is_file)
		return buffer_append(&log->unsent, text + 1, size - 1) ? write_unsent(log) : ENOMEM;
	lock(log);

	const size_t start = ends_torn(log) ? 0 : 1;
	const int error = write_fully(log->fd, text + start, size - start);

	set_lock(log->fd, F_OFD_SETLK, F_UNLCK, LOCK_BYTE, 1);
	return error;
}

static int note_error(struct log *log, int error)
{
	if (error && !log->has_failed)
		fail_log("write to", log->path, error);
	log->has_failed |= error != 0;
	return error ? EXIT_ERROR : 0;
}

int log_append(struct log *log, const struct record *record)
{
	char *text = NULL;
	size_t size = 0;

	if (log->fd == NO_FD)
		return 0;

	FILE *const out = open_memstream(&text, &size);

	if (!out)
		return note_error(log, ENOMEM);
	fputc('\n', out);
	record_print(out, record);

	const bool is_whole = !ferror(out);
	const int error = fclose(out) == 0 && is_whole ? append(log, text, size) : ENOMEM;

	free(text);
	return note_error(log, error);
}

int log_awaited(const struct log *log)
{
	return log->unsent.size > 0 ? log->fd : NO_FD;
}

int log_continue(struct log *log)
{
	return note_error(log, write_unsent(log));
}

int log_close(struct log *log)
{
	/* A network filesystem may report a failed write only now. */
	const int error = log->fd == NO_FD || close(log->fd) == 0 ? 0 : errno;
	const bool is_unread = log->unsent.size > 0;

	log->fd = NO_FD;
	buffer_free(&log->unsent);
	if (is_unread)
		return fail("the end of the log " QUOTED " was not read (check where it leads)",
		            log->path);
	return note_error(log, error);
}
