/* SPDX-License-Identifier: MIT */
/* A waitset, and its members: groups and requests. */
#ifndef WGI_MEMBER_H
#define WGI_MEMBER_H

#include "group/wait.h"
#include "rwmutex/rwlock.h"
#include "sem/sem.h"
#include "waitset/driver.h"
#include "watcher/signed-fd.h"

struct wgi_member {
	union {
		struct wgi_wait group;
		struct wgi_mutex_wait mutex;
		struct wgi_lock_wait lock;
		struct wgi_sem_wait sem;
	} wait;
	struct wgi_driven driven;
	/* Gives back the lock or the permits that were granted. NULL for a group. */
	void (*give_back)(struct wgi_member *member);
	uint32_t channels[2]; /* for ThreadSanitizer: what the report is ordered after */
	wg_waitset *set;
	void *cookie;
	int result;                /* WGI_PENDING until it is ready */
	bool is_request;           /* it is found by its cookie, and not by its handle */
	bool is_inherited;         /* once it has ended, when its set may be gone */
	struct wgi_list in_set;    /* its pending or its ready list */
	struct wgi_list in_handle; /* its memberships */
};

struct wg_waitset {
	uint32_t process;
	enum wgi_choice backend;
	struct wgi_list pending;
	struct wgi_list ready;
	struct wgi_signed_fd event; /* under WGI_LOCK_WATCHER too */
	uint32_t sleepers;
	wgi_u32 reports; /* the futex of wg_waitset_next() */
};

/* Takes WGI_LOCK_WAITSETS, unless it returns an error. The calls below need that lock. */
int wgi_waitset_lock(const wg_waitset *set);

static inline int wgi_waitset_unlock(int result)
{
	wgi_process_unlock(WGI_LOCK_WAITSETS);
	return result;
}

/* The list of a handle's members, which in a forked child may include those of inherited sets. */
struct wgi_list *wgi_members_of(struct wgi_handle *handle);

/*
 * Takes over a member whose wait has begun with that result, and which has its park and its step.
 * After an error the member is freed, and has left nothing in the object.
 */
int wgi_member_add(struct wgi_member *member, wg_waitset *set, void *cookie, int result);

/*
 * Removal takes two calls, because the second lets go of the lock for a while. The first makes the
 * member hold nothing, hides it from other threads, and puts it in a list of the caller's.
 */
void wgi_member_end(struct wgi_member *member, struct wgi_list *ended);
void wgi_members_free(struct wgi_list *ended);

#endif
