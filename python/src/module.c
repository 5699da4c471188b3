/* SPDX-License-Identifier: MIT */
/* Setting up the module. */
#include "core.h"

#include <pthread.h>

uint32_t generation;
PyTypeObject *handle_type, *request_type, *waitset_type;

static void count_fork(void)
{
	generation++;
}

void free_object(PyObject *object)
{
	PyTypeObject *const type = Py_TYPE(object);
	const freefunc release = (freefunc)PyType_GetSlot(type, Py_tp_free);

	release(object);
	Py_DECREF(type);
}

static PyObject *describe(PyObject *Py_UNUSED(module), PyObject *args)
{
	int result = 0;

	return PyArg_ParseTuple(args, "i", &result) ? PyUnicode_FromString(wg_strerror(result))
	                                            : NULL;
}

static PyObject *directory(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(args))
{
	return PyUnicode_DecodeFSDefault(wg_directory());
}

static PyObject *unlink_unused(PyObject *Py_UNUSED(module), PyObject *args)
{
	const char *name = NULL;
	unsigned flags = 0;

	if (!PyArg_ParseTuple(args, "yI", &name, &flags))
		return NULL;
	return PyLong_FromLong(wg_unlink_unused(name, flags));
}

static int add_types(PyObject *module)
{
	const struct {
		PyType_Spec *spec;
		PyTypeObject **keep;
	} types[] = {
		{&handle_spec, &handle_type},
		{&request_spec, &request_type},
		{&waitset_spec, &waitset_type},
		{&lock_spec, NULL},
		{&semaphore_spec, NULL},
		{&group_spec, NULL},
		{&task_spec, NULL},
	};

	for (size_t i = 0; i < sizeof(types) / sizeof(types[0]); i++) {
		PyTypeObject *const type = (PyTypeObject *)PyType_FromSpec(types[i].spec);

		if (!type || PyModule_AddType(module, type) < 0)
			return -1;
		if (types[i].keep)
			*types[i].keep = type;
		else
			Py_DECREF(type);
	}
	return 0;
}

#define CONSTANT(name) PyModule_AddIntConstant(module, #name, name)

static int add_constants(PyObject *module)
{
	return CONSTANT(WG_CREATE) || CONSTANT(WG_ANY_OWNER) || CONSTANT(WG_ANONYMOUS) ||
	       CONSTANT(WG_PATH) || CONSTANT(WG_LOCKS_MAX) || CONSTANT(WG_TYPE_GROUP) ||
	       CONSTANT(WG_TYPE_MUTEX) || CONSTANT(WG_TYPE_SEM) || CONSTANT(WG_TYPE_LOCKS) ||
	       CONSTANT(LOCK_EXCLUSIVE) || CONSTANT(LOCK_REENTRANT) || CONSTANT(LOCK_SHARED) ||
	       CONSTANT(LOCK_INDEXED) ||
	       PyModule_AddStringConstant(module, "VERSION", wg_version());
}

static PyMethodDef functions[] = {
	{"describe", describe, METH_VARARGS, NULL},
	{"directory", directory, METH_NOARGS, NULL},
	{"unlink_unused", unlink_unused, METH_VARARGS, NULL},
	{0},
};

static PyModuleDef definition = {
	PyModuleDef_HEAD_INIT,
	.m_name = "waitgroup._core",
	.m_size = -1,
	.m_methods = functions,
};

PyMODINIT_FUNC PyInit__core(void);

PyMODINIT_FUNC PyInit__core(void)
{
	if (pthread_atfork(NULL, NULL, count_fork) != 0)
		return PyErr_NoMemory();

	PyObject *module = PyModule_Create(&definition);

	if (module && (add_types(module) || add_constants(module)))
		Py_CLEAR(module);
	return module;
}
