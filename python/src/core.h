/* SPDX-License-Identifier: MIT */
/*
 * The extension module waitgroup._core.
 *
 * Python can raise KeyboardInterrupt between any two of its own statements. So each step that takes
 * something and then records that, or gives it back, is one function here. Names, messages,
 * pickling and asyncio are left to the Python layer. The GIL guards every field that is not atomic.
 */
#ifndef WAITGROUP_CORE_H
#define WAITGROUP_CORE_H

#define Py_LIMITED_API 0x030b0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <errno.h>
#include <stdbool.h>
#include <string.h>
#include <unistd.h>
#include <waitgroup-private.h>

/* In place of a result of the library: a Python exception has been set. */
#define RAISED (-EINTR)

/* A method table takes every function as a PyCFunction. */
#define METHOD(function) ((PyCFunction)(void (*)(void))(function))

/* module.c */

/* How many forks lie between the process that imported the module and this one. */
extern uint32_t generation;
extern PyTypeObject *handle_type, *request_type, *waitset_type;

/* The last step of every tp_dealloc. */
void free_object(PyObject *object);

/* handle.c */

struct handle {
	PyObject ob_base;
	void *object; /* the library's handle, or NULL */
	enum wg_type type;
	int exported;         /* a descriptor, or -1 */
	_Atomic bool is_open; /* after a close, `object` lasts until its last user has gone */
	uint32_t generation;  /* of the process that the two counts are about */
	int64_t users;        /* calls and requests that are under way */
	int64_t holds;        /* locks, permits and tasks */
};

/* Keeps the library's handle until handle_leave(). Returns 0, or -EBADF if it has been closed. */
int handle_enter(struct handle *handle);
void handle_leave(struct handle *handle);
/* Stores a new reference in a field of an object that is being initialised. Returns 0 or -1. */
int handle_adopt(struct handle **field, PyObject *handle, enum wg_type type);
/* Raises the exception for a result, unless one is set already, and returns NULL. */
PyObject *handle_raise(struct handle *handle, const char *action, int result);

/* call.c */

struct call;
typedef int library_call(struct call *call);

struct operation {
	const char *action; /* for messages: "cannot acquire ..." */
	library_call *run;
	/* These two are for a wait, and may be NULL. */
	int (*request)(struct call *call, wg_waitset *set, void *cookie);
	library_call *undo;
	int holds;        /* what a success adds to the handle's, for each unit of `count` */
	bool must_finish; /* it gives something back, so no signal or close may end it */
};

struct call {
	const struct operation *operation;
	struct handle *handle;
	int64_t timeout;
	unsigned flags;
	uint32_t index;
	int32_t count;
	int status;
	const char *label;
	wg_task *task;
	wg_status *snapshot;
	const _Atomic bool *is_unwanted; /* if it is set, the wait ends with -EPERM */
	bool has_slept;
};

/* Returns a result that is not negative, or -ETIMEDOUT, or RAISED. After those nothing is held. */
int call_run(struct call *call);
/* Takes a result of the library for the call, and returns as call_run() does. */
int call_finish(struct call *call, int result);
/*
 * After a success: runs the handlers of signals that came with the wake, and says if one raised.
 * Python would otherwise raise that as the method returns, before the caller's `try` begins.
 */
bool call_was_interrupted(const struct call *call);
/* Gives back what a call took, and returns as call_run() does. An exception that is set stays. */
int call_give_back(const struct call *taken, const struct operation *giving_back);
/* What a method returns for a result of call_run(). */
PyObject *bool_unless_raised(int result);
PyObject *none_unless_raised(int result);
/* The function for wgp_before_sleeping(). */
int call_will_sleep(void *unused);
/* For "O&": stores None or seconds in an int64_t, as the library's timeout. */
int convert_timeout(PyObject *seconds, void *timeout);

/* request.c */

PyObject *request_new(PyObject *waitset, const struct call *call);
/* Ends a request of that handle. What it was granted is then held. Returns as call_run() does. */
int request_take(PyObject *request, const struct handle *handle);

/* wrapper.c */

/* A group or a semaphore, neither of which has any state but its handle. */
struct wrapper {
	PyObject ob_base;
	struct handle *handle;
};

int wrapper_init(struct wrapper *self, PyObject *args, enum wg_type type);
void wrapper_dealloc(struct wrapper *self);
/* The method that takes a request. */
PyObject *wrapper_take(struct wrapper *self, PyObject *request);

/* status.c. It frees the snapshot. */
PyObject *status_convert(wg_status *snapshot);

extern PyType_Spec handle_spec, lock_spec, semaphore_spec, group_spec, task_spec, request_spec,
	waitset_spec;

enum lock_kind { LOCK_EXCLUSIVE, LOCK_REENTRANT, LOCK_SHARED, LOCK_INDEXED };

#endif
