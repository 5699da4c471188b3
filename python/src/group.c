/* SPDX-License-Identifier: MIT */
/* A group's calls. They take their arguments in order, from the class in _group.py. */
#include "core.h"

static int run_add(struct call *call)
{
	return wg_add(call->handle->object, call->count);
}

static int run_wait(struct call *call)
{
	return wg_timedwait(call->handle->object, call->timeout, call->flags);
}

static int request_wait(struct call *call, wg_waitset *set, void *cookie)
{
	return wgp_waitset_wait(set, call->handle->object, call->flags, cookie);
}

static int run_cancel(struct call *call)
{
	return wg_cancel(call->handle->object, call->label);
}

static int run_canceled(struct call *call)
{
	return wg_canceled(call->handle->object);
}

static int run_take_failures(struct call *call)
{
	return wg_take_failures(call->handle->object, &call->snapshot);
}

static int run_fail_launch(struct call *call)
{
	return wgp_fail_launch(call->handle->object, call->label, call->status, 0);
}

static int run_set_limit(struct call *call)
{
	return call->count < 0 ? -EINVAL
	                       : wg_set_limit(call->handle->object, (uint32_t)call->count);
}

static const struct operation adding = {.action = "count in", .run = run_add};
static const struct operation waiting = {"wait for", run_wait, .request = request_wait};
static const struct operation canceling = {.action = "cancel", .run = run_cancel};
static const struct operation asking = {.action = "inspect", .run = run_canceled};
static const struct operation clearing = {.action = "clear", .run = run_take_failures};
static const struct operation failing = {.action = "record a failure in", .run = run_fail_launch};
static const struct operation limiting = {.action = "limit", .run = run_set_limit};

static PyObject *group_add(struct wrapper *self, PyObject *args)
{
	struct call call = {.operation = &adding, .handle = self->handle};

	return PyArg_ParseTuple(args, "i", &call.count) ? none_unless_raised(call_run(&call))
	                                                : NULL;
}

static PyObject *group_set_limit(struct wrapper *self, PyObject *args)
{
	struct call call = {.operation = &limiting, .handle = self->handle};

	return PyArg_ParseTuple(args, "i", &call.count) ? none_unless_raised(call_run(&call))
	                                                : NULL;
}

static PyObject *group_wait(struct wrapper *self, PyObject *args)
{
	struct call call = {.operation = &waiting, .handle = self->handle};
	int fail_fast = false;

	if (!PyArg_ParseTuple(args, "O&p", convert_timeout, &call.timeout, &fail_fast))
		return NULL;
	call.flags = fail_fast ? WG_FAIL_FAST : 0;
	return bool_unless_raised(call_run(&call));
}

static PyObject *group_request(struct wrapper *self, PyObject *args)
{
	struct call call = {.operation = &waiting, .handle = self->handle};
	PyObject *waitset = NULL;
	int fail_fast = false;

	if (!PyArg_ParseTuple(args, "Op", &waitset, &fail_fast))
		return NULL;
	call.flags = fail_fast ? WG_FAIL_FAST : 0;
	return request_new(waitset, &call);
}

static PyObject *group_cancel(struct wrapper *self, PyObject *args)
{
	struct call call = {.operation = &canceling, .handle = self->handle};

	return PyArg_ParseTuple(args, "y", &call.label) ? none_unless_raised(call_run(&call))
	                                                : NULL;
}

static PyObject *group_canceled(struct wrapper *self, PyObject *Py_UNUSED(args))
{
	const int result = call_run(&(struct call){.operation = &asking, .handle = self->handle});

	return result < 0 ? NULL : PyBool_FromLong(result);
}

static PyObject *group_take_failures(struct wrapper *self, PyObject *Py_UNUSED(args))
{
	struct call call = {.operation = &clearing, .handle = self->handle};

	call_run(&call);
	return status_convert(call.snapshot);
}

static PyObject *group_fail_launch(struct wrapper *self, PyObject *args)
{
	struct call call = {.operation = &failing, .handle = self->handle};

	if (!PyArg_ParseTuple(args, "yi", &call.label, &call.status))
		return NULL;
	return none_unless_raised(call_run(&call));
}

static int group_init(struct wrapper *self, PyObject *args, PyObject *Py_UNUSED(keywords))
{
	return wrapper_init(self, args, WG_TYPE_GROUP);
}

static PyMethodDef methods[] = {
	{"_add", METHOD(group_add), METH_VARARGS, NULL},
	{"_cancel", METHOD(group_cancel), METH_VARARGS, NULL},
	{"_canceled", METHOD(group_canceled), METH_NOARGS, NULL},
	{"_fail_launch", METHOD(group_fail_launch), METH_VARARGS, NULL},
	{"_request", METHOD(group_request), METH_VARARGS, NULL},
	{"_set_limit", METHOD(group_set_limit), METH_VARARGS, NULL},
	{"_take", METHOD(wrapper_take), METH_O, NULL},
	{"_take_failures", METHOD(group_take_failures), METH_NOARGS, NULL},
	{"_wait", METHOD(group_wait), METH_VARARGS, NULL},
	{0},
};

static PyType_Slot slots[] = {
	{Py_tp_init, group_init},
	{Py_tp_dealloc, wrapper_dealloc},
	{Py_tp_methods, methods},
	{0},
};

PyType_Spec group_spec = {"waitgroup._core.Group", sizeof(struct wrapper), 0,
                          Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE, slots};
