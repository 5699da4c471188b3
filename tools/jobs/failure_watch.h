/* SPDX-License-Identifier: MIT */
/* Learning, while a job runs, that its group has been canceled or has failed. */
#ifndef WGCTL_FAILURE_WATCH_H
#define WGCTL_FAILURE_WATCH_H

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <waitgroup.h>

struct failure_watch {
	wg_group *group;
	unsigned flags;
	int64_t due_at; /* when failure_watch_check() is to be called, at the latest */
	bool has_thread;
	pthread_t thread;
	atomic_bool fired;
	atomic_bool is_ending;
};

/* The flags are 0 or WG_FAIL_FAST. This makes no system call. */
void failure_watch_begin(struct failure_watch *watch, wg_group *group, unsigned flags);

/* True once, when the job is to be stopped. wake_main_thread() announces that. */
bool failure_watch_check(struct failure_watch *watch);

/* Supervisors take turns at watching for deaths, so one must not just exit in the middle of it. */
void failure_watch_end(struct failure_watch *watch);

#endif
