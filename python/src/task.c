/* SPDX-License-Identifier: MIT */
/* A task of a group, which runs for the length of a `with` block. */
#include "core.h"

#define RETRY_MICROSECONDS 1000

struct task {
	PyObject ob_base;
	struct handle *handle;
	PyObject *label; /* bytes */
	unsigned flags;
	int64_t timeout;
	bool is_entered;
	_Atomic bool is_leaving;
	wg_task *task; /* NULL unless it runs */
};

static int run_join(struct call *call)
{
	return wg_join(call->handle->object, call->label, call->timeout, call->flags, &call->task);
}

/* The library refuses while another thread is arriving. That thread gives up when it next wakes. */
static int run_leave(struct call *call)
{
	int result = -EPERM;

	while (call->task && (result = wg_leave(call->task, call->status)) == -EBUSY) {
		call_will_sleep(NULL);
		usleep(RETRY_MICROSECONDS);
	}
	return result;
}

static int run_arrive(struct call *call)
{
	return call->task ? wg_arrive(call->task, call->timeout, 0) : -EPERM;
}

static const struct operation joining = {"join", run_join, .undo = run_leave, .holds = 1};
static const struct operation leaving = {"leave", run_leave, .holds = -1, .must_finish = true};
static const struct operation arriving = {.action = "arrive at", .run = run_arrive};

/* A join that has to be undone leaves with status 1, since its work was never done. */
static struct call call_for(const struct task *self, const struct operation *operation)
{
	return (struct call){.operation = operation,
	                     .handle = self->handle,
	                     .timeout = self->timeout,
	                     .flags = self->flags,
	                     .count = 1,
	                     .status = 1,
	                     .label = self->label ? PyBytes_AsString(self->label) : NULL,
	                     .task = self->task};
}

static PyObject *task_enter(struct task *self, PyObject *Py_UNUSED(args))
{
	struct call call = call_for(self, &joining);

	if (self->is_entered)
		return handle_raise(self->handle, "join", -EALREADY);
	self->is_entered = true;

	const int result = call_run(&call);

	self->is_entered = result == 0;
	if (result != 0)
		return handle_raise(self->handle, "join", result);
	self->task = call.task;
	return Py_NewRef(&self->ob_base);
}

static PyObject *leave(struct task *self, int status)
{
	struct call call = call_for(self, &leaving);

	call.status = status;
	self->is_leaving = true;

	const int result = call_run(&call);

	self->is_leaving = false;
	if (result != 0)
		return NULL;
	self->task = NULL;
	self->is_entered = false;
	Py_RETURN_NONE;
}

static PyObject *task_exit(struct task *self, PyObject *args)
{
	PyObject *type = NULL, *value = NULL, *traceback = NULL;

	return PyArg_ParseTuple(args, "OOO", &type, &value, &traceback)
	               ? leave(self, type != Py_None)
	               : NULL;
}

static PyObject *task_leave(struct task *self, PyObject *args)
{
	int status = 0;

	return PyArg_ParseTuple(args, "i", &status) ? leave(self, status) : NULL;
}

static PyObject *task_arrive(struct task *self, PyObject *args, PyObject *keywords)
{
	static char *names[] = {"timeout", NULL};
	struct call call = call_for(self, &arriving);

	call.timeout = WG_FOREVER;
	call.is_unwanted = &self->is_leaving;
	if (!PyArg_ParseTupleAndKeywords(args, keywords, "|O&:arrive", names, convert_timeout,
	                                 &call.timeout))
		return NULL;
	return bool_unless_raised(call_run(&call));
}

static int task_init(struct task *self, PyObject *args, PyObject *Py_UNUSED(keywords))
{
	PyObject *handle = NULL, *label = NULL;
	int claim = false;
	int64_t timeout = 0;

	if (!PyArg_ParseTuple(args, "OSpO&", &handle, &label, &claim, convert_timeout, &timeout) ||
	    handle_adopt(&self->handle, handle, WG_TYPE_GROUP))
		return -1;
	self->label = Py_NewRef(label);
	self->flags = claim ? WG_CLAIM : 0;
	self->timeout = timeout;
	return 0;
}

static void task_dealloc(struct task *self)
{
	Py_XDECREF(self->label);
	Py_XDECREF((PyObject *)self->handle);
	free_object(&self->ob_base);
}

static PyMethodDef methods[] = {
	{"arrive", METHOD(task_arrive), METH_VARARGS | METH_KEYWORDS,
         "arrive($self, /, timeout=None)\n--\n\n"
         "Wait until every task of the group has arrived and its counter is 0.\n\n"
         "The tasks may then go on, and arrive again, as at a barrier.\n"
         "Return True, or False if `timeout` seconds pass first. Raise GroupError if a\n"
         "task has failed or died."},
	{"__enter__", METHOD(task_enter), METH_NOARGS, NULL},
	{"__exit__", METHOD(task_exit), METH_VARARGS, NULL},
	{"_leave", METHOD(task_leave), METH_VARARGS, NULL},
	{0},
};

static PyType_Slot slots[] = {
	{Py_tp_doc, "One unit of a group's work. WaitGroup.task() makes it, for a `with` block."},
	{Py_tp_init, task_init},
	{Py_tp_dealloc, task_dealloc},
	{Py_tp_methods, methods},
	{0},
};

PyType_Spec task_spec = {"waitgroup.Task", sizeof(struct task), 0, Py_TPFLAGS_DEFAULT, slots};
