/* SPDX-License-Identifier: MIT */
/* What wgctl's names stand for: objects in the directory or, with --path, files. */
#ifndef WGCTL_NAMING_H
#define WGCTL_NAMING_H

#include <limits.h>
#include <stdbool.h>
#include <waitgroup.h>

struct object_path {
	char text[PATH_MAX];
};

void naming_use_paths(void);
bool names_are_paths(void);

struct object_path path_of_object(const char *name);

/* wg_stat() and wg_unlink(). */
int stat_object(const char *name, wg_status **status);
int unlink_object(const char *name);

#endif
