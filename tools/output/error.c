/* SPDX-License-Identifier: MIT */
/* Messages on standard error: one line with what failed, why, and what to do. */
#include "output/error.h"

#include <errno.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdio_ext.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "base/suggest.h"
#include "objects/naming.h"
#include "output/text.h"

static const char *command_name = "";
static bool is_muted;

void error_set_command(const char *name)
{
	command_name = name;
}

void error_mute(void)
{
	is_muted = true;
}

/* A message that nobody reads must not end wgctl, which may have a job to start or to record. */
__attribute__((format(printf, 1, 0))) static void say(const char *format, va_list arguments,
                                                      bool points_to_help)
{
	char message[1024];
	sigset_t broken_pipe, before;

	if (is_muted)
		return;
	sigemptyset(&broken_pipe);
	sigaddset(&broken_pipe, SIGPIPE);
	pthread_sigmask(SIG_BLOCK, &broken_pipe, &before);
	vsnprintf(message, sizeof(message), format, arguments);
	fprintf(stderr, "wgctl: %s%s", command_name, *command_name ? ": " : "");
	print_escaped(stderr, message);
	if (points_to_help)
		fprintf(stderr, " (see 'wgctl %s%s--help')", command_name,
		        *command_name ? " " : "");
	if (fputc('\n', stderr) == EOF && errno == EPIPE)
		sigtimedwait(&broken_pipe, NULL, &(struct timespec){0});
	pthread_sigmask(SIG_SETMASK, &before, NULL);
}

void complain(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	say(format, arguments, false);
	va_end(arguments);
}

int fail(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	say(format, arguments, false);
	va_end(arguments);
	return EXIT_ERROR;
}

int fail_usage(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	say(format, arguments, true);
	va_end(arguments);
	return EXIT_ERROR;
}

const char *remedy_for(int errnum)
{
	switch (errnum) {
	case ENOSPC:
	case EDQUOT:
		return "free some space, or try 'wgctl gc'";
	case EMFILE:
	case ENFILE:
		return "raise 'ulimit -n'";
	case ENOMEM:
		return "free some memory, or raise 'ulimit -v'";
	case EAGAIN:
		return "end some processes, or raise 'ulimit -u'";
	case EFBIG:
		return "raise 'ulimit -f'";
	case EUSERS:
		return "run fewer at once";
	case EBUSY:
		return "another process has stopped while it removed or locked the file: resume or "
		       "kill it";
	case EBADMSG:
		return "'wgctl remove --force' deletes it";
	case EPROTONOSUPPORT:
		return "upgrade libwaitgroup";
	case EROFS:
		return "choose another directory with WG_DIR or --dir";
	default:
		return "see wgctl(1)";
	}
}

const char *remedy_for_exec(int errnum)
{
	if (errnum == E2BIG)
		return "the kernel takes 128 KiB in one argument, and 'getconf ARG_MAX' bytes in "
		       "all";
	return errnum == ENOENT ? "check its spelling and PATH" : "check that it is executable";
}

int fail_system(const char *what, int errnum)
{
	return fail("%s: %s (%s)", what, strerror(errnum), remedy_for(errnum));
}

int fail_output(int errnum)
{
	/* What is still buffered would fail again at the exit, with a second message. */
	__fpurge(stdout);
	clearerr(stdout);
	return fail("cannot write to standard output: %s (check where it leads)", strerror(errnum));
}

int fail_backend(const char *reason)
{
	return fail("no back end: %s (unset WG_BACKEND, or set it to auto or futex)", reason);
}

int fail_directory(int error)
{
	if (error != -ENOENT && error != -ENOTDIR && error != -EACCES && error != -ELOOP &&
	    error != -ENAMETOOLONG)
		return fail_system("cannot list the objects", -error);
	return fail("cannot use directory " QUOTED ": %s (create it, or change WG_DIR or --dir)",
	            wg_directory(), strerror(-error));
}

static int directory_error(void)
{
	struct stat info;

	if (stat(wg_directory(), &info) != 0)
		return -errno;
	return S_ISDIR(info.st_mode) ? 0 : -ENOTDIR;
}

/* These two refusals are best explained by what really has the name. */
static int fail_mismatch(const char *name, enum wg_type type, int error)
{
	wg_status *found = NULL;

	if (stat_object(name, &found) != 0)
		found = NULL;
	if (error == -EPROTOTYPE)
		complain("'%s' is %s%s, not a %s (choose another name, or remove it)", name,
		         found ? "a " : "something else", found ? type_noun(found->type) : "",
		         type_noun(type));
	else if (found && found->uid != 0 && found->uid != geteuid())
		complain("'%s': permission denied: it belongs to uid %u and has mode %04o "
		         "(sharing takes --any-owner and write access)",
		         name, (unsigned)found->uid, (unsigned)found->mode);
	else if (names_are_paths())
		complain("'%s': permission denied (check its owner and mode, and those of its "
		         "directory)",
		         name);
	else
		complain("'%s': permission denied (check its owner and mode, and those of " QUOTED
		         ")",
		         name, wg_directory());
	wg_status_free(found);
	return EXIT_ERROR;
}

static bool has_type(const char *name, enum wg_type type)
{
	wg_status *status;

	if (stat_object(name, &status) != 0)
		return false;

	bool matches = type == ANY_TYPE || status->type == type;

	wg_status_free(status);
	return matches;
}

static int fail_missing(const char *name, enum wg_type type)
{
	struct suggestion suggestion = {.typed = name};
	char **names = NULL;

	if (wg_list(&names) != 0)
		names = NULL;
	for (char **known = names; known && *known; known++) {
		struct suggestion closer = suggestion;

		if (strcmp(*known, name) != 0 && suggestion_offer(&closer, *known) &&
		    has_type(*known, type))
			suggestion = closer;
	}
	if (suggestion.best)
		complain("no %s named '%s' (did you mean '%s'?)", type_noun(type), name,
		         suggestion.best);
	else
		complain("no %s named '%s' (see 'wgctl list')", type_noun(type), name);
	wg_list_free(names);
	return EXIT_ERROR;
}

/* With --path, wgctl removes no file that is not an object, so the usual remedies do not fit. */
static const char *remedy_for_path(int errnum)
{
	switch (errnum) {
	case ENOENT:
	case ENOTDIR:
	case ELOOP:
	case ENAMETOOLONG:
	case EINVAL:
		return "check the path";
	case EBADMSG:
		return "give the object a file of its own, or use rm if this one is damaged";
	case EREMOTE:
	case EROFS:
		return "choose a path on a local, writable filesystem";
	default:
		return NULL;
	}
}

int fail_object(const char *name, enum wg_type type, int error)
{
	int directory = names_are_paths() ? 0 : directory_error();
	const char *reason;
	struct stat file;

	if (directory != 0)
		return fail_directory(directory);
	if ((error == -EINVAL || error == -EOPNOTSUPP) && wg_backend(&reason) < 0)
		return fail_backend(reason);
	if (names_are_paths() && error == -EINVAL && lstat(name, &file) == 0 &&
	    S_ISLNK(file.st_mode))
		return fail(QUOTED " is a link, and nothing is removed through one "
		                   "(give the path of the file itself)",
		            name);
	if (names_are_paths() && remedy_for_path(-error))
		return fail(QUOTED ": %s (%s)", name,
		            error == -ENOENT ? strerror(ENOENT) : wg_strerror(error),
		            remedy_for_path(-error));
	switch (-error) {
	case ENOENT:
		return fail_missing(name, type);
	case EIDRM:
		return fail("'%s' was removed (create it again)", name);
	case EPROTOTYPE:
	case EACCES:
	case EPERM:
		return fail_mismatch(name, type, error);
	default:
		return fail("'%s': %s (%s)", name, wg_strerror(error), remedy_for(-error));
	}
}
