/* SPDX-License-Identifier: MIT */
/* The semaphore. */
#include "core.h"

static int run_acquire(struct call *call)
{
	return wg_sem_acquire_many(call->handle->object, call->count, call->timeout, 0);
}

static int request_acquire(struct call *call, wg_waitset *set, void *cookie)
{
	return wg_waitset_acquire(set, call->handle->object, call->count, cookie);
}

static int run_release(struct call *call)
{
	return wg_sem_release_many(call->handle->object, call->count);
}

static int run_wait(struct call *call)
{
	return wg_sem_wait(call->handle->object, call->timeout, 0);
}

static int run_post(struct call *call)
{
	return wg_sem_post(call->handle->object, call->count);
}

static const struct operation acquiring = {"acquire", run_acquire, request_acquire, run_release,
                                           .holds = 1};
static const struct operation releasing = {"release", run_release, .holds = -1,
                                           .must_finish = true};
static const struct operation waiting = {"wait for", run_wait, .undo = run_post};
static const struct operation posting = {.action = "post to", .run = run_post};

static struct call call_for(const struct wrapper *self, const struct operation *operation)
{
	return (struct call){
		.operation = operation, .handle = self->handle, .timeout = WG_FOREVER, .count = 1};
}

static PyObject *take(struct call *call, const struct operation *giving_back)
{
	const int result = call_run(call);
	const uint32_t before = generation;

	if (result != 0 || !call_was_interrupted(call))
		return bool_unless_raised(result);
	/* If a handler has forked, the permits are the parent's. */
	if (generation == before)
		call_give_back(call, giving_back);
	return NULL;
}

static PyObject *semaphore_acquire(struct wrapper *self, PyObject *args, PyObject *keywords)
{
	static char *names[] = {"block", "timeout", "permits", NULL};
	struct call call = call_for(self, &acquiring);
	int block = true;

	if (!PyArg_ParseTupleAndKeywords(args, keywords, "|pO&$i:acquire", names, &block,
	                                 convert_timeout, &call.timeout, &call.count))
		return NULL;
	call.timeout = block ? call.timeout : 0;
	return take(&call, &releasing);
}

static PyObject *give(struct call call, const char *format, PyObject *args, PyObject *keywords)
{
	static char *names[] = {"permits", NULL};

	if (!PyArg_ParseTupleAndKeywords(args, keywords, format, names, &call.count))
		return NULL;
	return none_unless_raised(call_run(&call));
}

static PyObject *semaphore_release(struct wrapper *self, PyObject *args, PyObject *keywords)
{
	return give(call_for(self, &releasing), "|i:release", args, keywords);
}

static PyObject *semaphore_post(struct wrapper *self, PyObject *args, PyObject *keywords)
{
	return give(call_for(self, &posting), "|i:post", args, keywords);
}

static PyObject *semaphore_wait(struct wrapper *self, PyObject *args, PyObject *keywords)
{
	static char *names[] = {"timeout", NULL};
	struct call call = call_for(self, &waiting);

	if (!PyArg_ParseTupleAndKeywords(args, keywords, "|O&:wait", names, convert_timeout,
	                                 &call.timeout))
		return NULL;
	return take(&call, &posting);
}

static PyObject *semaphore_enter(struct wrapper *self, PyObject *Py_UNUSED(args))
{
	struct call call = call_for(self, &acquiring);

	return bool_unless_raised(call_run(&call));
}

static PyObject *semaphore_exit(struct wrapper *self, PyObject *const *Py_UNUSED(args),
                                Py_ssize_t Py_UNUSED(count))
{
	struct call call = call_for(self, &releasing);

	return none_unless_raised(call_run(&call));
}

static PyObject *semaphore_request(struct wrapper *self, PyObject *args)
{
	struct call call = call_for(self, &acquiring);
	PyObject *waitset = NULL;

	return PyArg_ParseTuple(args, "Oi", &waitset, &call.count) ? request_new(waitset, &call)
	                                                           : NULL;
}

static int semaphore_init(struct wrapper *self, PyObject *args, PyObject *Py_UNUSED(keywords))
{
	return wrapper_init(self, args, WG_TYPE_SEM);
}

static PyMethodDef methods[] = {
	{"acquire", METHOD(semaphore_acquire), METH_VARARGS | METH_KEYWORDS,
         "acquire($self, /, block=True, timeout=None, *, permits=1)\n--\n\n"
         "Borrow permits, all or none, and return True.\n\n"
         "Return False if `timeout` seconds pass first, or at once if `block` is false.\n"
         "The permits come back if this process dies."},
	{"release", METHOD(semaphore_release), METH_VARARGS | METH_KEYWORDS,
         "release($self, /, permits=1)\n--\n\n"
         "Give back borrowed permits. Raise ValueError if this process holds fewer."},
	{"wait", METHOD(semaphore_wait), METH_VARARGS | METH_KEYWORDS,
         "wait($self, /, timeout=None)\n--\n\n"
         "Use up a permit, and return True. Return False if `timeout` seconds pass first."},
	{"post", METHOD(semaphore_post), METH_VARARGS | METH_KEYWORDS,
         "post($self, /, permits=1)\n--\n\n"
         "Add permits. Any process may do this, and its death does not undo it."},
	{"__enter__", METHOD(semaphore_enter), METH_NOARGS, NULL},
	{"__exit__", METHOD(semaphore_exit), METH_FASTCALL, NULL},
	{"_request", METHOD(semaphore_request), METH_VARARGS, NULL},
	{"_take", METHOD(wrapper_take), METH_O, NULL},
	{0},
};

static PyType_Slot slots[] = {
	{Py_tp_init, semaphore_init},
	{Py_tp_dealloc, wrapper_dealloc},
	{Py_tp_methods, methods},
	{0},
};

PyType_Spec semaphore_spec = {"waitgroup._core.Semaphore", sizeof(struct wrapper), 0,
                              Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE, slots};
