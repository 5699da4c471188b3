/* SPDX-License-Identifier: MIT */
/* The library's version, and its results in words. */
#include <errno.h>
#include <string.h>
#include <waitgroup.h>

#include "config.h"

/* A number can have several causes, and its text must be true of each. */
static const struct {
	int error;
	const char *text;
} meanings[] = {
	{0, "success"},
	{ERANGE, "count below 0, or lock index or table size out of range"},
	{EOVERFLOW, "the count, or the number of permits or read locks, would exceed its maximum"},
	{EOWNERDEAD, "a task died without finishing"},
	{ECANCELED, "a failure was reported, or the group was canceled"},
	{EIDRM, "the object was removed, or is being removed"},
	{EPERM, "not the caller's lock, permit, task or waitset, or forbidden by the system"},
	{EBADF, "the handle is read-only"},
	{EPROTOTYPE, "the name belongs to another type of object"},
	{EBADMSG, "not a libwaitgroup object, or a damaged one"},
	{EPROTONOSUPPORT, "the object has a newer format than this library reads"},
	{EUSERS, "the object has its maximum of 16384 attached handles or tasks"},
	{ETIMEDOUT, "timed out"},
	{EINTR, "interrupted by a signal handler"},
	{EBUSY, "the object is in use, or another process is in the way"},
	{ENOENT, "no such object, directory or member of the waitset"},
	{EEXIST, "the name is taken, or the group is already in the waitset"},
	{EACCES, "permission denied, or owned by another user"},
	{ENOSPC, "no space left for the object"},
	{ENOLCK, "open-file-description locks are not supported here, or have run out"},
	{ENOMEDIUM, "an unnamed object needs /proc, which is not mounted"},
	{ESTALE, "the descriptor of an unnamed object was closed"},
	{ENAMETOOLONG, "the name or its path is too long"},
	{EREMOTE, "the path is on a network or FUSE filesystem, whose memory may not be shared"},
	{EALREADY, "another thread is arriving with the same task"},
	{EINVAL, "invalid name, argument or WG_BACKEND"},
	{EOPNOTSUPP, "WG_BACKEND demands io_uring for waitsets, and it is not usable here"},
};

const char *wg_strerror(int error)
{
	if (error == WG_OWNER_DIED)
		return "locked, but a writer died inside";

	const int number = error < 0 && error > -4096 ? -error : error;

	for (size_t i = 0; i < sizeof(meanings) / sizeof(meanings[0]); i++)
		if (meanings[i].error == number)
			return meanings[i].text;
	/* For a number that libc does not know, its text is not static. */
	return number > 0 && number <= ENOTRECOVERABLE ? strerror(number) : "unknown result";
}

const char *wg_version(void)
{
	return PACKAGE_VERSION;
}
