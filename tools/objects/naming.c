/* SPDX-License-Identifier: MIT */
/* What wgctl's names stand for: objects in the directory or, with --path, files. */
#include "objects/naming.h"

#include <waitgroup-private.h>

#include "base/common.h"

static unsigned flags;

void naming_use_paths(void)
{
	flags = WG_PATH;
}

bool names_are_paths(void)
{
	return flags != 0;
}

struct object_path path_of_object(const char *name)
{
	struct object_path path;

	if (names_are_paths())
		snprintf(path.text, sizeof(path.text), "%s", name);
	else
		snprintf(path.text, sizeof(path.text), "%s/wg.%s", wg_directory(), name);
	return path;
}

int stat_object(const char *name, wg_status **status)
{
	return wgp_stat(name, flags, status);
}

int unlink_object(const char *name)
{
	return wgp_unlink(name, flags);
}
