/* SPDX-License-Identifier: MIT */
/* Every kind of lock, and the repair after a death. */
#include "core.h"

#include <time.h>

/* From settle(): a reader has let go again, since only a writer can repair. */
#define NEEDS_WRITER 2

struct lock {
	PyObject ob_base;
	struct handle *handle;
	enum lock_kind kind;
	uint32_t index;
	PyObject *repair; /* a callable, False or None */
	/* The holder of a reentrant lock, if `depth` is above 0 and `generation` is ours. */
	int64_t depth;
	uint32_t generation;
	unsigned long thread;
	PyObject *task;     /* the asyncio task that has it, or NULL */
	int64_t task_depth; /* the depth at which that task came in */
};

/* A call is about a table's lock, or else about a mutex, with WG_SHARED for a reader. */
static bool is_in_table(const struct call *call)
{
	return call->handle->type == WG_TYPE_LOCKS;
}

static int run_lock(struct call *call)
{
	void *const object = call->handle->object;

	return is_in_table(call) ? wg_locks_lock(object, call->index, call->timeout, 0)
	                         : wg_mutex_timedlock(object, call->timeout, call->flags);
}

static int request_lock(struct call *call, wg_waitset *set, void *cookie)
{
	void *const object = call->handle->object;

	return is_in_table(call) ? wg_waitset_lock_index(set, object, call->index, cookie)
	                         : wg_waitset_lock(set, object, call->flags, cookie);
}

static int run_unlock(struct call *call)
{
	void *const object = call->handle->object;

	if (is_in_table(call))
		return wg_locks_unlock(object, call->index);
	return call->flags ? wg_mutex_runlock(object) : wg_mutex_unlock(object);
}

static int run_consistent(struct call *call)
{
	void *const object = call->handle->object;

	return is_in_table(call) ? wg_locks_consistent(object, call->index)
	                         : wg_mutex_consistent(object);
}

static const struct operation locking = {"acquire", run_lock, request_lock, run_unlock, .holds = 1};
static const struct operation unlocking = {"release", run_unlock, .holds = -1, .must_finish = true};
static const struct operation clearing = {.action = "repair", .run = run_consistent};

static struct call call_for(const struct lock *self, const struct operation *operation)
{
	return (struct call){.operation = operation,
	                     .handle = self->handle,
	                     .flags = self->kind == LOCK_SHARED ? WG_SHARED : 0,
	                     .index = self->index,
	                     .count = 1};
}

static bool is_ours(const struct lock *self)
{
	return self->depth > 0 && self->generation == generation &&
	       self->thread == PyThread_get_thread_ident();
}

/* Releases what the call took. An exception that is set stays. */
static int unlock(struct lock *self, const struct call *taken)
{
	PyObject *const task = self->task;

	self->depth = 0;
	self->task = NULL;

	const int result = call_give_back(taken, &unlocking);

	Py_XDECREF(task);
	return result;
}

/* Whether it is a coroutine or a generator, whose body has not run. */
static bool is_deferred(PyObject *outcome)
{
	return PyObject_HasAttrString(outcome, "__await__") ||
	       PyObject_HasAttrString(outcome, "gi_frame") ||
	       PyObject_HasAttrString(outcome, "ag_frame");
}

static int run_repair(const struct lock *self, const struct call *taken)
{
	struct call call = *taken;
	PyObject *const outcome = self->repair == Py_False ? Py_NewRef(Py_None)
	                          : self->kind == LOCK_INDEXED
	                                  ? PyObject_CallFunction(self->repair, "I", self->index)
	                                  : PyObject_CallNoArgs(self->repair);
	const bool did_nothing = outcome && is_deferred(outcome);

	Py_XDECREF(outcome);
	if (did_nothing)
		PyErr_SetString(PyExc_TypeError, "repair must do its work before it returns");
	call.operation = &clearing;
	return call_run(&call);
}

/* Goes on from the result of a lock call. Returns as call_run() does, or NEEDS_WRITER. */
static int settle(struct lock *self, const struct call *taken, int result, PyObject *task)
{
	if (result >= 0 && self->kind == LOCK_REENTRANT) {
		PyObject *const inherited = self->task;

		self->depth = 1;
		self->generation = generation;
		self->thread = PyThread_get_thread_ident();
		self->task = Py_XNewRef(task);
		self->task_depth = 1;
		Py_XDECREF(inherited);
	}
	if (result != WG_OWNER_DIED)
		return result;
	if (!self->repair || self->repair == Py_None) {
		if (unlock(self, taken) == 0)
			handle_raise(self->handle, "acquire", WG_OWNER_DIED);
		return RAISED;
	}
	if (!(taken->flags & WG_SHARED))
		return run_repair(self, taken) == 0 ? 0 : unlock(self, taken);
	if (self->repair == Py_False)
		return 0;
	return unlock(self, taken) == 0 ? NEEDS_WRITER : RAISED;
}

static int64_t now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return (int64_t)time.tv_sec * 1000000000 + time.tv_nsec;
}

/* `began` is when the timeout started, or 0 if it needs no clock. */
static int take(struct lock *self, struct call *call, int64_t timeout, int64_t began)
{
	const int64_t spent = began ? now() - began : 0;

	call->timeout = spent < timeout ? timeout - spent : 0;
	return settle(self, call, call_run(call), NULL);
}

static PyObject *acquire(struct lock *self, int64_t timeout)
{
	if (is_ours(self) && self->handle->is_open) {
		self->depth++;
		Py_RETURN_TRUE;
	}

	const int64_t began = self->kind == LOCK_SHARED && timeout != WG_FOREVER ? now() : 0;
	struct call call = call_for(self, &locking);
	int result = 0;

	while ((result = take(self, &call, timeout, began)) == NEEDS_WRITER) {
		struct call writing = call;

		writing.flags = 0;
		if ((result = take(self, &writing, timeout, began)) != 0 ||
		    (result = unlock(self, &writing)) != 0)
			break;
	}
	if (result == 0 && call_was_interrupted(&call))
		result = unlock(self, &call);
	return bool_unless_raised(result);
}

static PyObject *lock_acquire(struct lock *self, PyObject *args, PyObject *keywords)
{
	static char *names[] = {"block", "timeout", NULL};
	int block = true;
	int64_t timeout = WG_FOREVER;

	if (!PyArg_ParseTupleAndKeywords(args, keywords, "|pO&:acquire", names, &block,
	                                 convert_timeout, &timeout))
		return NULL;
	return acquire(self, block ? timeout : 0);
}

static PyObject *lock_enter(struct lock *self, PyObject *Py_UNUSED(args))
{
	return acquire(self, WG_FOREVER);
}

static PyObject *lock_release(struct lock *self, PyObject *Py_UNUSED(args))
{
	const struct call taken = call_for(self, &locking);

	if (self->kind == LOCK_REENTRANT && !is_ours(self))
		return handle_raise(self->handle, "release", -EPERM);
	if (self->depth <= 1)
		return none_unless_raised(unlock(self, &taken));
	if (--self->depth < self->task_depth)
		Py_CLEAR(self->task);
	Py_RETURN_NONE;
}

static PyObject *lock_exit(struct lock *self, PyObject *const *Py_UNUSED(args),
                           Py_ssize_t Py_UNUSED(count))
{
	return lock_release(self, NULL);
}

/* The tasks of a loop share a thread, and must exclude each other all the same. */
static PyObject *lock_reenter(struct lock *self, PyObject *task)
{
	const bool may =
		is_ours(self) && self->handle->is_open && (!self->task || self->task == task);

	self->depth += may;
	if (may && !self->task) {
		self->task = Py_NewRef(task);
		self->task_depth = self->depth;
	}
	return PyBool_FromLong(may);
}

static PyObject *lock_request(struct lock *self, PyObject *waitset)
{
	const struct call call = call_for(self, &locking);

	return request_new(waitset, &call);
}

static PyObject *lock_take(struct lock *self, PyObject *args)
{
	const struct call taken = call_for(self, &locking);
	PyObject *request = NULL, *task = NULL;

	if (!PyArg_ParseTuple(args, "OO", &request, &task))
		return NULL;

	const int result = settle(self, &taken, request_take(request, self->handle), task);

	return result == NEEDS_WRITER ? Py_NewRef(Py_None) : bool_unless_raised(result);
}

static int lock_init(struct lock *self, PyObject *args, PyObject *Py_UNUSED(keywords))
{
	PyObject *handle = NULL, *repair = NULL;
	unsigned kind = 0, index = 0;

	if (!PyArg_ParseTuple(args, "OIIO", &handle, &kind, &index, &repair) ||
	    handle_adopt(&self->handle, handle,
	                 kind == LOCK_INDEXED ? WG_TYPE_LOCKS : WG_TYPE_MUTEX))
		return -1;
	self->kind = kind;
	self->index = index;
	self->repair = Py_NewRef(repair);
	return 0;
}

static int lock_traverse(struct lock *self, visitproc visit, void *arg)
{
	Py_VISIT(Py_TYPE(&self->ob_base));
	Py_VISIT(self->handle);
	Py_VISIT(self->repair);
	Py_VISIT(self->task);
	return 0;
}

static int lock_clear(struct lock *self)
{
	Py_CLEAR(self->repair);
	Py_CLEAR(self->task);
	return 0;
}

static void lock_dealloc(struct lock *self)
{
	PyObject_GC_UnTrack(self);
	lock_clear(self);
	Py_XDECREF((PyObject *)self->handle);
	free_object(&self->ob_base);
}

static PyMethodDef methods[] = {
	{"acquire", METHOD(lock_acquire), METH_VARARGS | METH_KEYWORDS,
         "acquire($self, /, block=True, timeout=None)\n--\n\n"
         "Take the lock, and return True.\n\n"
         "Return False if `timeout` seconds pass first, or at once if `block` is false.\n"
         "If a writer has died inside the lock, run its repair first. If it has none,\n"
         "raise OwnerDiedError."},
	{"release", METHOD(lock_release), METH_NOARGS,
         "release($self, /)\n--\n\n"
         "Release the lock. Raise ValueError if this process does not hold it."},
	{"__enter__", METHOD(lock_enter), METH_NOARGS, NULL},
	{"__exit__", METHOD(lock_exit), METH_FASTCALL, NULL},
	{"_reenter", METHOD(lock_reenter), METH_O, NULL},
	{"_request", METHOD(lock_request), METH_O, NULL},
	{"_take", METHOD(lock_take), METH_VARARGS, NULL},
	{0},
};

static PyType_Slot slots[] = {
	{Py_tp_init, lock_init},   {Py_tp_dealloc, lock_dealloc}, {Py_tp_traverse, lock_traverse},
	{Py_tp_clear, lock_clear}, {Py_tp_methods, methods},      {0},
};

PyType_Spec lock_spec = {"waitgroup._core.Lock", sizeof(struct lock), 0,
                         Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE | Py_TPFLAGS_HAVE_GC, slots};
