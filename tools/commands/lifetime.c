/* SPDX-License-Identifier: MIT */
/* The commands that make and unmake objects: create, remove and gc. */
#include <errno.h>
#include <signal.h>
#include <string.h>

#include "commands/commands.h"
#include "objects/naming.h"
#include "objects/retry.h"
#include "objects/unique.h"
#include "output/error.h"
#include "output/text.h"

static int64_t initial_count(const struct request *request)
{
	return request->has_number || request->type == WG_TYPE_SEM ? request->number : 0;
}

static int create(const struct request *request)
{
	return object_create(request, request->type, given(request, OPT_IF_MISSING) ? 0 : WG_EXCL,
	                     initial_count(request));
}

static int fail_in_use(const char *name)
{
	return fail("'%s' is in use (see 'wgctl status'; 'wgctl remove --force' removes it anyway)",
	            name);
}

static int replace(const struct request *request)
{
	int result = wg_unlink_unused(request->names[0], name_flags(request));

	if (result != 0 && result != -ENOENT)
		return result;
	result = create(request);
	return result == -EEXIST ? -EIDRM : result;
}

static int create_unique(const struct request *request)
{
	char name[PATH_MAX];
	const size_t longest =
		(names_are_paths() ? PATH_MAX - 1 : WG_NAME_MAX) - 1 - UNIQUE_SUFFIX_LENGTH;
	struct object object;

	if (strlen(request->names[0]) > longest)
		return fail("the prefix is too long for --unique (use at most %zu bytes)", longest);

	int result = create_unique_object(&object, request, request->names[0],
	                                  initial_count(request), name);

	object_close(&object);
	if (result != 0)
		return fail_object(name, request->type, result);
	signal(SIGPIPE, SIG_IGN);
	print_name_line(name);
	if (fflush(stdout) == 0)
		return 0;
	/* Nobody knows the name, so nobody would ever remove it. */
	result = fail_output(errno);
	unlink_object(name);
	return result;
}

int cmd_create(const struct request *request)
{
	const char *name = request->names[0];
	struct retry retry = retry_within(WG_FOREVER);
	int result;

	if (request->type == WG_TYPE_MUTEX && request->has_number)
		return fail_usage("a mutex takes no count");
	if (request->type == WG_TYPE_LOCKS &&
	    (!request->has_number || request->number < 1 || request->number > WG_LOCKS_MAX))
		return fail("a lock table takes a count (give 1 to %d after the name)",
		            WG_LOCKS_MAX);
	if (given(request, OPT_UNIQUE))
		return create_unique(request);
	do
		result = given(request, OPT_RESET) ? replace(request) : create(request);
	while (retry_if_removed(&retry, NULL, &result));
	if (result == -EEXIST)
		return fail("'%s' exists already (--if-missing keeps it, --reset replaces it)",
		            name);
	if (result == -EBUSY && given(request, OPT_RESET))
		return fail_in_use(name);
	return result == 0 ? 0 : fail_object(name, request->type, result);
}

static int remove_one(const struct request *request, const char *name)
{
	int result = given(request, OPT_FORCE) ? unlink_object(name)
	                                       : wg_unlink_unused(name, name_flags(request));

	if (result == -EBUSY && !given(request, OPT_FORCE))
		return fail_in_use(name);
	if (result == -ENOTEMPTY)
		return fail("'%s' is a directory with files in it (look at %s/wg.%s)", name,
		            wg_directory(), name);
	return result == 0 ? 0 : fail_object(name, ANY_TYPE, result);
}

int cmd_remove(const struct request *request)
{
	int status = 0;

	for (size_t i = 0; i < request->name_count; i++) {
		if (remove_one(request, request->names[i]) != 0)
			status = EXIT_ERROR;
	}
	return status;
}

/* In use, gone already, someone else's, or not an object at all. */
static bool is_not_garbage(int result)
{
	return result == -EBUSY || result == -ENOENT || result == -EACCES || result == -EPERM ||
	       result == -EBADMSG || result == -EPROTONOSUPPORT;
}

static int collect(const struct request *request, const char *name)
{
	const unsigned flags = name_flags(request) | flag_if(request, OPT_ALL, WG_COLLECT_ALL) |
	                       flag_if(request, OPT_DRY_RUN, WG_DRY_RUN);
	const int result = wg_collect(name, request->age_ns, flags);

	if (result == 0 && given(request, OPT_DRY_RUN))
		print_name_line(name);
	return result == 0 || is_not_garbage(result) ? 0 : fail_object(name, ANY_TYPE, result);
}

int cmd_gc(const struct request *request)
{
	char **listed = NULL;
	const int result = request->name_count ? 0 : wg_list(&listed);
	int status = 0;

	if (result != 0)
		return fail_directory(result);
	for (size_t i = 0; listed ? listed[i] != NULL : i < request->name_count; i++) {
		if (collect(request, listed ? listed[i] : request->names[i]) != 0)
			status = EXIT_ERROR;
	}
	wg_list_free(listed);
	return status;
}
