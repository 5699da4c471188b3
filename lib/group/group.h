/* SPDX-License-Identifier: MIT */
/* The group handle, and the recovery that its calls share. */
#ifndef WGI_GROUP_H
#define WGI_GROUP_H

#include "group/view.h"

/* What a wg_task points into: see task.c. */
struct wgi_task {
	wg_group *group;
	uint64_t owner;  /* 0 once it has left */
	wgi_u64 leaving; /* its owner, while a thread is inside the leave; else 0 */
	uint32_t index;
	bool limited;          /* it joined under a limit */
	_Atomic uint8_t uses;  /* how many tasks have left it, modulo 256 */
	wgi_u32 arriving;      /* the process's id while a thread is in wg_arrive(), or 0 */
	struct wgi_task *next; /* in the group's list of all */
	struct wgi_task *_Atomic next_spare;
};

#define WGI_TASK_BLOCK (UINT8_MAX + 1u)

/* The count of uses changes under the table's lock, which orders these relaxed accesses. */
static inline wg_task *wgi_task_pointer(struct wgi_task *task)
{
	return (wg_task *)((char *)task + wgi_load_relaxed(&task->uses));
}

static inline struct wgi_task *wgi_task_of(const wg_task *pointer)
{
	/* NOLINTNEXTLINE(performance-no-int-to-ptr): the block itself is never const */
	return (struct wgi_task *)((uintptr_t)pointer / WGI_TASK_BLOCK * WGI_TASK_BLOCK);
}

struct wg_group {
	struct wgi_handle handle;
	/*
	 * These lists change under the table's lock, which orders their relaxed loads. One release
	 * store changes each, so a child that is forked at any moment finds them whole.
	 */
	struct wgi_task *_Atomic tasks;
	struct wgi_task *_Atomic spare_tasks;
	wgi_u64 supervised_from; /* 1 + `cleared` at the last wgp_join(), or 0 after its leave */
	_Atomic uint32_t references; /* the caller's, and one for each waitset */
	void (*when_refused)(void *context, int error);
	void *refusal_context;
};

void wgi_group_get(wg_group *group);
void wgi_group_put(wg_group *group);

/*
 * Finishes a dead holder's change and reaps the tasks of known dead owners, if that can be done at
 * once. -ETIMEDOUT if the table is busy; any other error means that no seat is to be had.
 */
int wgi_group_recover(struct wgi_handle *handle);
/*
 * For a caller that can write but cannot reap, and has seen a count of 0. Takes another view, and
 * if that too has a count of 0, releases every wait that began before the call. Returns whether it
 * did.
 */
bool wgi_group_declare_over(struct wgi_segment *segment, struct wgi_view *view);

int wgi_group_describe(struct wgi_segment *segment, struct wgi_snapshot *snapshot);
/* For the table's holder: lists the failures that a clear would now forget, and no others. */
int wgi_group_describe_recorded(struct wgi_segment *segment, struct wgi_snapshot *snapshot);
void wgi_group_wake_all(struct wgi_segment *segment);

#endif
