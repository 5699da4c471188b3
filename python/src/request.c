/* SPDX-License-Identifier: MIT */
/*
 * Waitsets and their requests, for asyncio.
 *
 * A request answers for what it has been granted until request_take(). Withdrawing it before that,
 * or collecting it, gives everything back. So no exception or cancellation can lose a lock.
 */
#include "core.h"

#define PENDING INT_MAX

struct waitset {
	PyObject ob_base;
	wg_waitset *set;
};

/* Its address is its cookie. */
struct request {
	PyObject ob_base;
	struct waitset *waitset; /* NULL once it has ended */
	struct call call;        /* it has a reference to the handle, and is one of its users */
	uint32_t generation;
	int result;
};

static PyObject *raise_for_waitset(int result)
{
	PyObject *const args = Py_BuildValue("is", -result, wg_strerror(result));

	if (args)
		PyErr_SetObject(PyExc_OSError, args);
	Py_XDECREF(args);
	return NULL;
}

static PyObject *waitset_new(PyTypeObject *type, PyObject *Py_UNUSED(args),
                             PyObject *Py_UNUSED(keywords))
{
	struct waitset *const self = (struct waitset *)PyType_GenericAlloc(type, 0);
	const int error = self ? wg_waitset_new(&self->set) : 0;

	if (!error)
		return (PyObject *)self;
	Py_DECREF(self);
	return raise_for_waitset(error);
}

static void waitset_dealloc(struct waitset *self)
{
	wg_waitset_free(self->set);
	free_object(&self->ob_base);
}

static PyObject *waitset_fileno(struct waitset *self, PyObject *Py_UNUSED(args))
{
	const int fd = wg_waitset_fd(self->set);

	return fd < 0 ? raise_for_waitset(fd) : PyLong_FromLong(fd);
}

static PyObject *waitset_next(struct waitset *self, PyObject *Py_UNUSED(args))
{
	void *cookie = NULL;
	int result = 0;
	const int error = wg_waitset_next(self->set, 0, 0, &cookie, &result);

	if (error)
		return error == -ETIMEDOUT ? Py_NewRef(Py_None) : raise_for_waitset(error);

	struct request *const request = cookie;

	request->result = result;
	return Py_NewRef(&request->ob_base);
}

PyObject *request_new(PyObject *waitset, const struct call *call)
{
	if (!PyObject_TypeCheck(waitset, waitset_type))
		return PyErr_Format(PyExc_TypeError, "a request needs a waitset");

	struct request *const self = (struct request *)PyType_GenericAlloc(request_type, 0);

	if (!self)
		return NULL;
	self->call = *call;
	self->generation = generation;
	self->result = PENDING;
	Py_XINCREF((PyObject *)call->handle);

	int error = handle_enter(call->handle);

	if (!error && (error = call->operation->request(
			       &self->call, ((struct waitset *)waitset)->set, self)) != 0)
		handle_leave(call->handle);
	if (error) {
		Py_DECREF(self);
		return handle_raise(call->handle, call->operation->action, error);
	}
	self->waitset = (struct waitset *)Py_NewRef(waitset);
	return &self->ob_base;
}

/* Returns the result that the request had, or -ETIMEDOUT. One that was inherited has none. */
static int end(struct request *self, bool keeps_grant)
{
	struct waitset *const waitset = self->waitset;
	struct call *const call = &self->call;
	int result = -ETIMEDOUT;

	self->waitset = NULL;
	if (waitset && self->generation == generation) {
		if (self->result == PENDING)
			wg_waitset_withdraw(waitset->set, self);
		else if (keeps_grant)
			result = call_finish(call, self->result);
		else if (self->result >= 0 && call->operation->undo)
			call->operation->undo(call);
		handle_leave(call->handle);
	}
	Py_XDECREF((PyObject *)waitset);
	return result;
}

int request_take(PyObject *request, const struct handle *handle)
{
	struct request *const self = (struct request *)request;

	if (!PyObject_TypeCheck(request, request_type) || self->call.handle != handle) {
		PyErr_SetString(PyExc_TypeError, "not a request of this object");
		return RAISED;
	}

	const int result = end(self, true);

	if (result != -ETIMEDOUT || handle->is_open)
		return result;
	handle_raise(self->call.handle, self->call.operation->action, -EBADF);
	return RAISED;
}

static PyObject *request_withdraw(struct request *self, PyObject *Py_UNUSED(args))
{
	end(self, false);
	Py_RETURN_NONE;
}

static void request_dealloc(struct request *self)
{
	end(self, false);
	Py_XDECREF((PyObject *)self->call.handle);
	free_object(&self->ob_base);
}

static PyMethodDef waitset_methods[] = {
	{"fileno", METHOD(waitset_fileno), METH_NOARGS, NULL},
	{"next", METHOD(waitset_next), METH_NOARGS, NULL},
	{0},
};

static PyType_Slot waitset_slots[] = {
	{Py_tp_new, waitset_new},
	{Py_tp_dealloc, waitset_dealloc},
	{Py_tp_methods, waitset_methods},
	{0},
};

PyType_Spec waitset_spec = {"waitgroup._core.Waitset", sizeof(struct waitset), 0,
                            Py_TPFLAGS_DEFAULT, waitset_slots};

static PyMethodDef request_methods[] = {
	{"withdraw", METHOD(request_withdraw), METH_NOARGS, NULL},
	{0},
};

static PyType_Slot request_slots[] = {
	{Py_tp_dealloc, request_dealloc},
	{Py_tp_methods, request_methods},
	{0},
};

PyType_Spec request_spec = {"waitgroup._core.Request", sizeof(struct request), 0,
                            Py_TPFLAGS_DEFAULT | Py_TPFLAGS_DISALLOW_INSTANTIATION, request_slots};
