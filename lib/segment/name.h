/* SPDX-License-Identifier: MIT */
/* Object names, and the files that they stand for. */
#ifndef WGI_NAME_H
#define WGI_NAME_H

/* Checks the name. *path is absolute, so that chdir() does not move it; the caller frees it. */
int wgi_name_path(const char *name, unsigned flags, char **path);
/* The directory part of such a path, which the caller frees, or NULL. */
char *wgi_path_directory(const char *path);

#endif
