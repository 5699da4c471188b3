/* SPDX-License-Identifier: MIT */
/*
 * Calling the library from Python: the GIL, signals, and a close by another thread.
 *
 * Every call begins with the GIL held, and one that need not sleep keeps it. The obvious way to do
 * that is to try first and block afterwards. But a try passes the queue, so a busy loop would
 * starve the waiters. The blocking call is therefore the only one, and the library tells us when it
 * is about to sleep. Each time, we:
 *
 *   1. run Python's signal handlers, if this is the main thread. A signal ends a sleep, so they run
 *      at once. The wait keeps its place in the queue meanwhile;
 *   2. end the wait if a handler has raised an exception, or the object has been closed;
 *   3. let go of the GIL.
 *
 * A wait that is ending makes one last check, which may succeed. What it took is then given back.
 *
 * Other threads never take the GIL inside the library. Python ends a daemon thread that asks for it
 * during shutdown, and the library may have pointers into that thread's stack.
 *
 * A handler may fork, and the child may return from it. The wait under it is the parent's, so the
 * child jumps out of the library without touching that, and begins a wait of its own.
 */
#include "core.h"

#include <math.h>
#include <setjmp.h>
#include <sys/syscall.h>

#define FORKED INT_MIN

struct frame {
	const struct call *call;
	PyThreadState *thread; /* NULL while we have the GIL */
	bool may_end;
	bool has_raised;
	jmp_buf in_child;
};

/* The frame of the call that this thread is in. It is NULL whenever Python code runs. */
static _Thread_local struct frame *current;

static void take_gil(struct frame *frame)
{
	if (frame->thread)
		PyEval_RestoreThread(frame->thread);
	frame->thread = NULL;
}

static void run_handlers(struct frame *frame)
{
	const uint32_t before = generation;

	if (!frame->may_end || frame->has_raised || syscall(SYS_gettid) != getpid())
		return;
	take_gil(frame);
	current = NULL;
	frame->has_raised = PyErr_CheckSignals() < 0;
	if (generation != before)
		longjmp(frame->in_child, 1);
	current = frame;
}

int call_will_sleep(void *Py_UNUSED(unused))
{
	struct frame *const frame = current;

	if (!frame)
		return 0;
	run_handlers(frame);
	if (frame->has_raised)
		return RAISED;
	if (frame->may_end && !frame->call->handle->is_open)
		return -EBADF;
	if (frame->call->is_unwanted && *frame->call->is_unwanted)
		return -EPERM;
	if (!frame->thread)
		frame->thread = PyEval_SaveThread();
	return 0;
}

/* It returns with the GIL. An exception may be set, whatever the result. */
static int enter_library(struct call *call, library_call *function, bool may_end)
{
	struct frame frame;

	frame.call = call;
	frame.thread = NULL;
	frame.may_end = may_end;
	frame.has_raised = false;
	if (may_end) {
		if (setjmp(frame.in_child))
			return FORKED;
	}
	current = &frame;

	const int result = function(call);

	call->has_slept = frame.thread != NULL;
	current = NULL;
	take_gil(&frame);
	return result;
}

int call_finish(struct call *call, int result)
{
	const struct operation *const operation = call->operation;
	const bool has_raised = PyErr_Occurred() != NULL;

	if (result >= 0 && operation->undo && (has_raised || !call->handle->is_open)) {
		enter_library(call, operation->undo, false);
		result = -EBADF;
	}
	if (result >= 0)
		call->handle->holds += (int64_t)operation->holds * call->count;
	if (has_raised)
		return RAISED;
	if (result >= 0 || result == -ETIMEDOUT)
		return result;
	handle_raise(call->handle, operation->action, result);
	return RAISED;
}

int call_run(struct call *call)
{
	const struct operation *const operation = call->operation;
	int result = FORKED;

	while (result == FORKED && !PyErr_Occurred()) {
		const uint32_t before = generation;

		if (handle_enter(call->handle) != 0) {
			handle_raise(call->handle, operation->action, -EBADF);
			break;
		}
		result = enter_library(call, operation->run, !operation->must_finish);
		if (result != FORKED)
			result = call_finish(call, result);
		if (generation == before)
			handle_leave(call->handle);
	}
	return result == FORKED ? RAISED : result;
}

bool call_was_interrupted(const struct call *call)
{
	return call->has_slept && PyErr_CheckSignals() < 0;
}

int call_give_back(const struct call *taken, const struct operation *giving_back)
{
	struct call call = *taken;
	PyObject *type = NULL, *value = NULL, *traceback = NULL;

	call.operation = giving_back;
	PyErr_Fetch(&type, &value, &traceback);

	const int result = call_run(&call);

	if (type)
		PyErr_Restore(type, value, traceback);
	return type ? RAISED : result;
}

PyObject *bool_unless_raised(int result)
{
	return result == RAISED ? NULL : PyBool_FromLong(result >= 0);
}

PyObject *none_unless_raised(int result)
{
	return result == RAISED ? NULL : Py_NewRef(Py_None);
}

int convert_timeout(PyObject *seconds, void *timeout)
{
	const double time = seconds == Py_None ? HUGE_VAL : PyFloat_AsDouble(seconds) * 1e9;

	if (isnan(time))
		PyErr_SetString(PyExc_ValueError, "a timeout cannot be NaN");
	if (PyErr_Occurred())
		return 0;
	*(int64_t *)timeout = time <= 0                   ? 0
	                      : time < (double)WG_FOREVER ? (int64_t)time
	                                                  : WG_FOREVER;
	return 1;
}
