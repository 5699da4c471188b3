/* SPDX-License-Identifier: MIT */
/* Checking names, turning them into absolute paths, and listing them. */
#include "segment/name.h"

#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <waitgroup.h>

#include "base/cancel.h"

#define PREFIX "wg."

const char *wg_directory(void)
{
	const char *const directory = secure_getenv("WG_DIR");

	return directory && *directory ? directory : "/dev/shm";
}

static int check_name(const char *name)
{
	const size_t length = strnlen(name, WG_NAME_MAX + 1);

	if (length > WG_NAME_MAX)
		return -ENAMETOOLONG;
	for (size_t i = 0; i < length; i++) {
		const unsigned char byte = (unsigned char)name[i];

		if (byte == '/' || byte < ' ' || byte == '\177')
			return -EINVAL;
	}
	return length > 0 ? 0 : -EINVAL;
}

/* Joins the parts, behind the current directory unless the first is absolute. */
static int make_absolute(const char *first, const char *second, const char *third, char **path)
{
	char *const current = *first == '/' ? NULL : getcwd(NULL, 0);

	if (*first != '/' && !current)
		return -errno;

	const int length = asprintf(path, "%s%s%s%s%s", current ? current : "", current ? "/" : "",
	                            first, second, third);

	free(current);
	return length < 0 ? -ENOMEM : 0;
}

int wgi_name_path(const char *name, unsigned flags, char **path)
{
	if (!name || !*name)
		return -EINVAL;
	if (flags & WG_PATH)
		return make_absolute(name, "", "", path);
	if (*name == '/')
		name++;

	const int error = check_name(name);

	return error ? error : make_absolute(wg_directory(), "/" PREFIX, name, path);
}

char *wgi_path_directory(const char *path)
{
	const size_t length = (size_t)(strrchr(path, '/') - path);

	return strndup(path, length > 0 ? length : 1);
}

static int is_object(const struct dirent *entry)
{
	return strncmp(entry->d_name, PREFIX, strlen(PREFIX)) == 0 &&
	       check_name(entry->d_name + strlen(PREFIX)) == 0;
}

static int compare_bytes(const struct dirent **a, const struct dirent **b)
{
	return strcmp((*a)->d_name, (*b)->d_name);
}

int wg_list(char ***names)
{
	struct dirent **entries = NULL;

	if (!names)
		return -EINVAL;

	const int state = wgi_defer_cancel();
	const int found = scandir(wg_directory(), &entries, is_object, compare_bytes);
	const int error = errno;

	wgi_restore_cancel(state);
	if (found < 0)
		return -error;

	char **list = calloc((size_t)found + 1, sizeof(*list));

	for (int i = 0; i < found; i++) {
		if (list) {
			list[i] = strdup(entries[i]->d_name + strlen(PREFIX));
			if (!list[i]) {
				wg_list_free(list);
				list = NULL;
			}
		}
		free(entries[i]);
	}
	free(entries);
	if (!list)
		return -ENOMEM;
	*names = list;
	return 0;
}

void wg_list_free(char **names)
{
	for (size_t i = 0; names && names[i]; i++)
		free(names[i]);
	free(names);
}
