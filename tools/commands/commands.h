/* SPDX-License-Identifier: MIT */
/* The commands that run no program of the user's. Each returns wgctl's exit status. */
#ifndef WGCTL_COMMANDS_H
#define WGCTL_COMMANDS_H

#include "base/request.h"

int cmd_add(const struct request *request);
int cmd_cancel(const struct request *request);
int cmd_clear(const struct request *request);
int cmd_count(const struct request *request);
int cmd_create(const struct request *request);
int cmd_done(const struct request *request);
int cmd_gc(const struct request *request);
int cmd_join(const struct request *request);
int cmd_leave(const struct request *request);
int cmd_limit(const struct request *request);
int cmd_list(const struct request *request);
int cmd_lock_for_pid(const struct request *request);
int cmd_remove(const struct request *request);
int cmd_sem_post(const struct request *request);
int cmd_sem_wait(const struct request *request);
int cmd_status(const struct request *request);
int cmd_unlock(const struct request *request);
int cmd_wait(const struct request *request);
int cmd_watch(const struct request *request);

#endif
