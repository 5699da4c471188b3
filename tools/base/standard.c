/* SPDX-License-Identifier: MIT */
/*
 * wgctl's own stdout and stderr, which wait for room where the C library's would drop the text.
 *
 * They are made at their first use, so a command that prints nothing pays nothing. If there is no
 * memory for them, the C library's serve.
 */
#include <stdio.h>

/* These come before the header that redefines the two names. */
static FILE *library_output(void)
{
	return stdout;
}

static FILE *library_error(void)
{
	return stderr;
}

#include "base/standard.h"

#include <pthread.h>
#include <unistd.h>

#include "base/write.h"

/* The two libraries disagree on what a stream's write function returns after an error. */
#ifdef __GLIBC__
#define WRITE_FAILED 0
#else
#define WRITE_FAILED (-1)
#endif

static FILE *output, *messages;

static struct {
	void (*take)(void *context, const char *line, size_t size);
	void *context;
} diversion;

void divert_standard_error(void (*take)(void *context, const char *line, size_t size),
                           void *context)
{
	diversion.take = take;
	diversion.context = context;
}

bool can_complain(void)
{
	return diversion.take || has_room(STDERR_FILENO);
}

static ssize_t write_output(void *cookie, const char *bytes, size_t size)
{
	(void)cookie;
	return write_fully(STDOUT_FILENO, bytes, size) == 0 ? (ssize_t)size : WRITE_FAILED;
}

/* The line is gathered here, because musl's line buffering would hand it over in two parts. */
static ssize_t write_message(void *cookie, const char *bytes, size_t size)
{
	static char line[8192];
	static size_t used;
	int error = 0;

	(void)cookie;
	for (size_t i = 0; i < size && !error; i++) {
		line[used++] = bytes[i];
		if (bytes[i] == '\n' || used == sizeof(line)) {
			if (diversion.take)
				diversion.take(diversion.context, line, used);
			else
				error = write_fully(STDERR_FILENO, line, used);
			used = 0;
		}
	}
	return error ? WRITE_FAILED : (ssize_t)size;
}

static void open_output(void)
{
	static char buffer[BUFSIZ];

	output = fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_output});
	if (output)
		setvbuf(output, buffer, isatty(STDOUT_FILENO) ? _IOLBF : _IOFBF, sizeof(buffer));
	else
		output = library_output();
}

static void open_messages(void)
{
	messages = fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_message});
	if (messages)
		setvbuf(messages, NULL, _IONBF, 0);
	else
		messages = library_error();
}

FILE *standard_output(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, open_output);
	return output;
}

FILE *standard_error(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, open_messages);
	return messages;
}

bool flush_standard_output(void)
{
	return !output || (fflush(output) == 0 && !ferror(output));
}
