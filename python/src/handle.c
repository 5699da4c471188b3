/* SPDX-License-Identifier: MIT */
/*
 * An open object of any type.
 *
 * The library forbids a close while a call is under way. So a close only marks the handle, each
 * wait ends when it next wakes, and the last user to leave closes the library's handle.
 */
#include "core.h"

/* The threads and the holds of the parent did not come with a fork. */
static void catch_up(struct handle *self)
{
	if (self->generation == generation)
		return;
	self->generation = generation;
	self->users = 0;
	self->holds = 0;
}

static int open_object(enum wg_type type, const char *name, unsigned flags, mode_t mode,
                       int32_t count, void **object)
{
	wg_group *group = NULL;
	wg_mutex *mutex = NULL;
	wg_sem *sem = NULL;
	wg_locks *locks = NULL;
	int result = -EINVAL;

	switch (type) {
	case WG_TYPE_GROUP:
		result = wg_open(name, flags, mode, count, &group);
		*object = group;
		break;
	case WG_TYPE_MUTEX:
		result = wg_mutex_open(name, flags, mode, &mutex);
		*object = mutex;
		break;
	case WG_TYPE_SEM:
		result = wg_sem_open(name, flags, mode, count, &sem);
		*object = sem;
		break;
	case WG_TYPE_LOCKS:
		result = wg_locks_open(name, flags, mode, (uint32_t)count, &locks);
		*object = locks;
		break;
	}
	return result;
}

/* Calls whichever of four functions is for the type. */
#define BY_TYPE(type, group, mutex, sem, locks, ...)      \
	((type) == WG_TYPE_GROUP   ? (group)(__VA_ARGS__) \
	 : (type) == WG_TYPE_MUTEX ? (mutex)(__VA_ARGS__) \
	 : (type) == WG_TYPE_SEM   ? (sem)(__VA_ARGS__)   \
	                           : (locks)(__VA_ARGS__))

/* The kernel can take milliseconds over a close. */
static void close_if_unused(struct handle *self)
{
	void *const object = self->object;
	const enum wg_type type = self->type;

	if (self->is_open || self->users > 0 || !object)
		return;
	self->object = NULL;
	if (self->exported >= 0)
		close(self->exported);

	PyThreadState *const thread = PyEval_SaveThread();

	BY_TYPE(type, wg_close, wg_mutex_close, wg_sem_close, wg_locks_close, object);
	PyEval_RestoreThread(thread);
}

int handle_enter(struct handle *handle)
{
	if (!handle || !handle->is_open)
		return -EBADF;
	catch_up(handle);
	handle->users++;
	return 0;
}

void handle_leave(struct handle *handle)
{
	handle->users--;
	close_if_unused(handle);
}

int handle_adopt(struct handle **field, PyObject *handle, enum wg_type type)
{
	if (*field || !PyObject_TypeCheck(handle, handle_type) ||
	    ((struct handle *)handle)->type != type) {
		PyErr_SetString(PyExc_TypeError,
		                "it is initialised already, or the handle is wrong");
		return -1;
	}
	*field = (struct handle *)Py_NewRef(handle);
	return 0;
}

PyObject *handle_raise(struct handle *handle, const char *action, int result)
{
	if (PyErr_Occurred())
		return NULL;
	if (!handle)
		return PyErr_Format(PyExc_TypeError, "cannot %s before __init__() has run", action);

	PyObject *const error =
		PyObject_CallMethod(&handle->ob_base, "error", "si", action, result);

	if (error)
		PyErr_SetObject((PyObject *)Py_TYPE(error), error);
	Py_XDECREF(error);
	return NULL;
}

static int handle_init(struct handle *self, PyObject *args, PyObject *Py_UNUSED(keywords))
{
	const char *name = NULL;
	Py_ssize_t length = 0;
	unsigned type = 0, flags = 0, mode = 0;
	int count = 0;
	void *object = NULL;

	if (!PyArg_ParseTuple(args, "Iz#IIi", &type, &name, &length, &flags, &mode, &count))
		return -1;

	int result = self->type || (name && strlen(name) != (size_t)length) ? -EINVAL : 0;

	if (!result) {
		self->type = type;
		result = open_object(type, name, flags, mode, count, &object);
	}
	if (result) {
		handle_raise(self, "open", result);
		return -1;
	}
	wgp_before_sleeping(object, call_will_sleep, NULL);
	self->object = object;
	self->exported = -1;
	self->is_open = true;
	return 0;
}

static PyObject *handle_close(struct handle *self, PyObject *Py_UNUSED(args))
{
	catch_up(self);
	self->is_open = false;
	close_if_unused(self);
	Py_RETURN_NONE;
}

/* A close would release what it holds. So `Lock(name).acquire()` lasts until the process ends. */
static void handle_dealloc(struct handle *self)
{
	catch_up(self);
	self->is_open = false;
	if (self->holds == 0)
		close_if_unused(self);
	free_object(&self->ob_base);
}

static int run_export(struct call *call)
{
	struct handle *const self = call->handle;

	if (self->exported < 0)
		self->exported = BY_TYPE(self->type, wg_export, wg_mutex_export, wg_sem_export,
		                         wg_locks_export, self->object);
	return self->exported;
}

static PyObject *handle_export(struct handle *self, PyObject *Py_UNUSED(args))
{
	static const struct operation export = {.action = "share", .run = run_export};
	const int fd = call_run(&(struct call){.operation = &export, .handle = self});

	return fd < 0 ? NULL : PyLong_FromLong(fd);
}

static int run_status(struct call *call)
{
	return BY_TYPE(call->handle->type, wg_group_status, wg_mutex_status, wg_sem_status,
	               wg_locks_status, call->handle->object, &call->snapshot);
}

static PyObject *handle_snapshot(struct handle *self, PyObject *Py_UNUSED(args))
{
	static const struct operation status = {.action = "inspect", .run = run_status};
	struct call call = {.operation = &status, .handle = self};

	call_run(&call);
	return status_convert(call.snapshot);
}

static int run_count(struct call *call)
{
	return call->handle->type == WG_TYPE_LOCKS ? (int)wg_locks_count(call->handle->object) : 0;
}

static PyObject *handle_lock_count(struct handle *self, PyObject *Py_UNUSED(args))
{
	static const struct operation count = {.action = "inspect", .run = run_count};
	const int result = call_run(&(struct call){.operation = &count, .handle = self});

	return result < 0 ? NULL : PyLong_FromLong(result);
}

static PyMethodDef methods[] = {
	{"close", METHOD(handle_close), METH_NOARGS, NULL},
	{"export", METHOD(handle_export), METH_NOARGS, NULL},
	{"lock_count", METHOD(handle_lock_count), METH_NOARGS, NULL},
	{"snapshot", METHOD(handle_snapshot), METH_NOARGS, NULL},
	{0},
};

static PyType_Slot slots[] = {
	{Py_tp_init, handle_init},
	{Py_tp_dealloc, handle_dealloc},
	{Py_tp_methods, methods},
	{0},
};

PyType_Spec handle_spec = {"waitgroup._core.Handle", sizeof(struct handle), 0,
                           Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE, slots};
