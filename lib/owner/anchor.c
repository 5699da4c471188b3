/* SPDX-License-Identifier: MIT */
/*
 * Anchors. An owner's lock belongs to an open file description, whose only reference is a
 * MADV_DONTFORK mapping. So the lock ends at exit or exec, survives closefrom(), and does not reach
 * a child. On overlayfs and FUSE a mapping does not keep the description. There the descriptor is
 * kept too, as it is for the lock of a process that is removing the object, and a child closes its
 * copy.
 */
#include "owner/anchor.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "segment/format.h"

/* From the kernel's <linux/magic.h>. */
#define OVERLAYFS 0x794c7630
#define FUSE      0x65735546

/* A kept descriptor has an offset from here to twice this, far beyond the end of any segment. */
#define FIRST_COOKIE (1 << 29)

/* A child inherits these, perhaps in the middle of a change. The list can be read forwards. */
static struct wgi_list anchors = {&anchors, &anchors};
static uint32_t anchors_process;
/* A child searches its descriptors up to this one for those of anchors. */
static int highest_kept_fd = -1;
/* It never stops short of this one, since adopt() in seat.c can unlist an anchor that lives on. */
static int highest_owner_fd = -1;

void wgi_anchor_share(const struct wgi_anchor *anchor, bool shared)
{
	madvise(anchor->address, WGI_ANCHOR_SIZE, shared ? MADV_DOFORK : MADV_DONTFORK);
}

void wgi_anchor_adopt(struct wgi_anchor *anchor, const struct wgi_anchor *inherited)
{
	*anchor = *inherited;
	anchor->link = (struct wgi_list){&anchors, anchors.prev};
	/* A fork that copies the list from here on must find the link filled in. */
	atomic_signal_fence(memory_order_seq_cst);
	anchors.prev->next = &anchor->link;
	anchors.prev = &anchor->link;
}

/* These map the file beneath in place of the one that was opened, and locked. */
static bool is_stacked(int fd)
{
	struct statfs filesystem;

	return fstatfs(fd, &filesystem) < 0 || filesystem.f_type == OVERLAYFS ||
	       filesystem.f_type == FUSE;
}

int wgi_anchor_set(struct wgi_anchor *anchor, int fd)
{
	static off_t cookies;
	struct wgi_anchor fresh = {
		.address = mmap(NULL, WGI_ANCHOR_SIZE, PROT_NONE, MAP_SHARED, fd, 0),
		.needs_fd = anchor->needs_fd,
		.fd = -1};
	/* EAGAIN means that mlockall() has used up RLIMIT_MEMLOCK. */
	const int error = fresh.address != MAP_FAILED ? 0 : errno == EAGAIN ? -ENOMEM : -errno;

	if (!error && (anchor->needs_fd || is_stacked(fd))) {
		fresh.fd = fd;
		fresh.cookie = lseek(fd, FIRST_COOKIE + cookies++ % FIRST_COOKIE, SEEK_SET);
		if (fd > highest_kept_fd)
			highest_kept_fd = fd;
		if (fd > highest_owner_fd && !anchor->needs_fd)
			highest_owner_fd = fd;
	} else {
		close(fd);
	}
	if (error)
		return error;
	wgi_anchor_share(&fresh, false);
	wgi_anchor_adopt(anchor, &fresh);
	return 0;
}

void wgi_anchor_lift(struct wgi_anchor *anchor)
{
	wgi_list_remove(&anchor->link);
	munmap(anchor->address, WGI_ANCHOR_SIZE);
	if (anchor->fd >= 0 && lseek(anchor->fd, 0, SEEK_CUR) == anchor->cookie)
		close(anchor->fd);
}

void wgi_anchor_forget_lifted(void)
{
	int highest = highest_owner_fd;

	wgi_list_each (link, &anchors) {
		const int fd = wgi_container(link, struct wgi_anchor, link)->fd;

		highest = fd > highest ? fd : highest;
	}
	highest_kept_fd = highest;
}

static bool is_kept_fd(int fd)
{
	const off_t offset = lseek(fd, 0, SEEK_CUR);
	char magic[sizeof(WGI_MAGIC) - 1];
	struct stat file;

	return offset / FIRST_COOKIE == 1 && fstat(fd, &file) == 0 && S_ISREG(file.st_mode) &&
	       file.st_size < offset &&
	       pread(fd, magic, sizeof(magic), 0) == (ssize_t)sizeof(magic) &&
	       memcmp(magic, WGI_MAGIC, sizeof(magic)) == 0;
}

void wgi_anchor_disown_inherited(const struct wgi_anchor *kept)
{
	if (wgi_process_is(anchors_process))
		return;
	/*
	 * The kernel copies the descriptors before the memory, so the list may lack an anchor that
	 * another thread lifted in between. The descriptors themselves are searched instead.
	 */
	for (int fd = STDERR_FILENO + 1; fd <= highest_kept_fd; fd++)
		if (!(kept && fd == kept->fd) && is_kept_fd(fd))
			close(fd);
	highest_kept_fd = highest_owner_fd = kept ? kept->fd : -1;
	wgi_list_init(&anchors);
	anchors_process = wgi_process_id();
}

void wgi_anchor_unmap_inherited(const struct wgi_anchor *kept)
{
	wgi_list_each (link, &anchors) {
		const struct wgi_anchor *anchor = wgi_container(link, struct wgi_anchor, link);

		if (anchor != kept)
			munmap(anchor->address, WGI_ANCHOR_SIZE);
	}
}
