/* The Python face of the machine. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdlib.h>
#include <string.h>

#include "machine.h"

static rb_instruction_set sets[3];
static int set_count;

/* A checked program. It owns copies, so nothing can change between the check and a run. */
typedef struct {
    rb_program program;
    double *spare_workspace; /* taken and put back while the GIL is held */
} loaded_program;

static void release(loaded_program *loaded)
{
    free((void *)loaded->program.code);
    free((void *)loaded->program.data);
    free((void *)loaded->program.results);
    free(loaded->spare_workspace);
    free(loaded);
}

static void release_capsule(PyObject *capsule)
{
    release(PyCapsule_GetPointer(capsule, "rbhpc.program"));
}

static void *copy(const char *bytes, Py_ssize_t size)
{
    void *memory = malloc(size + 1);
    return memory ? memcpy(memory, bytes, size) : NULL;
}

static PyObject *load(PyObject *module, PyObject *arguments)
{
    const char *code, *data, *results;
    Py_ssize_t code_size, data_size, results_size, input_count, slot_count;
    if (!PyArg_ParseTuple(arguments, "y#y#y#nn", &code, &code_size, &data, &data_size, &results,
                          &results_size, &input_count, &slot_count))
        return NULL;
    loaded_program *loaded = calloc(1, sizeof *loaded);
    if (!loaded)
        return PyErr_NoMemory();
    rb_program *program = &loaded->program;
    *program = (rb_program){
        copy(code, code_size), copy(data, data_size), copy(results, results_size),
        code_size / sizeof(rb_instruction), data_size / sizeof(double),
        results_size / sizeof(int32_t), input_count, slot_count};
    const char *fault = program->code && program->data && program->results ? rb_check(program)
                                                                           : "memory ran out";
    PyObject *capsule = fault ? PyErr_Format(PyExc_ValueError, "%s", fault)
                              : PyCapsule_New(loaded, "rbhpc.program", release_capsule);
    if (!capsule)
        release(loaded);
    return capsule;
}

static int run_range(loaded_program *loaded, int set, const Py_buffer *inputs, Py_buffer *results,
                     Py_ssize_t first, Py_ssize_t end)
{
    const rb_program *program = &loaded->program;
    size_t count = program->result_count ? results->len / sizeof(double) / program->result_count : 0;
    if (set < 0 || set >= set_count || first < 0 || end < first || (size_t)end > count ||
        (program->input_count && inputs->len / sizeof(double) / program->input_count < (size_t)end) ||
        ((uintptr_t)inputs->buf | (uintptr_t)results->buf) % sizeof(double)) {
        PyErr_SetString(PyExc_ValueError, "the arrays do not match the program");
        return 0;
    }
    double *workspace = loaded->spare_workspace;
    loaded->spare_workspace = NULL;
    if (!workspace) {
        size_t size = (program->slot_count + 1) * RB_MAX_LANES * sizeof(double);
        if (!(workspace = aligned_alloc(64, size))) {
            PyErr_NoMemory();
            return 0;
        }
        memset(workspace, 0, size);
    }
    Py_BEGIN_ALLOW_THREADS
    sets[set].run(program, (const double *)inputs->buf + first * program->input_count, end - first,
                  (double *)results->buf + first, count, workspace);
    Py_END_ALLOW_THREADS
    free(loaded->spare_workspace);
    loaded->spare_workspace = workspace;
    return 1;
}

static PyObject *run(PyObject *module, PyObject *arguments)
{
    PyObject *capsule;
    Py_buffer inputs, results;
    Py_ssize_t first, end;
    int set;
    if (!PyArg_ParseTuple(arguments, "Oiy*w*nn", &capsule, &set, &inputs, &results, &first, &end))
        return NULL;
    loaded_program *loaded = PyCapsule_GetPointer(capsule, "rbhpc.program");
    int has_run = loaded && run_range(loaded, set, &inputs, &results, first, end);
    PyBuffer_Release(&inputs);
    PyBuffer_Release(&results);
    return has_run ? Py_NewRef(Py_None) : NULL;
}

static PyObject *instruction_sets(PyObject *module, PyObject *unused)
{
    return Py_BuildValue(set_count == 3 ? "[sss]" : set_count == 2 ? "[ss]" : "[s]", sets[0].name,
                         sets[1].name, sets[2].name);
}

static PyMethodDef methods[] = {
    {"load", load, METH_VARARGS, "load(code, data, results, input_count, slot_count)"},
    {"run", run, METH_VARARGS, "run(program, instruction_set, inputs, results, first, end)"},
    {"instruction_sets", instruction_sets, METH_NOARGS, "Those of this processor, widest first."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_kernel", NULL, -1, methods};

PyMODINIT_FUNC PyInit__kernel(void)
{
    set_count = rb_instruction_sets(sets);
    return PyModule_Create(&definition);
}
