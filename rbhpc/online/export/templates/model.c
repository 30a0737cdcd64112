/* A reduced model, exported by rbhpc: its kernel, then its program and data. See ${name}.h. */
#include "${name}.h"

/* So that several models can be linked into one program. */
#define rb_instruction_sets ${name}_instruction_sets
#define rb_simplex ${name}_simplex

${kernel}

static const rb_instruction code[] = {
${code}
};
static const double data[] = {
${data}
};
static const int32_t results[] = {${results}};

#define COUNT(array) (sizeof(array) / sizeof *(array))
static const rb_program model_program = {
    code, data, results, COUNT(code), COUNT(data), COUNT(results), ${NAME}_PARAMETERS, ${slot_count}};

const char *const ${name}_parameter_names[] = {${parameter_names}};
const double ${name}_parameter_low[] = {${parameter_low}};
const double ${name}_parameter_high[] = {${parameter_high}};
const char *const ${name}_output_names[] = {${output_names}};
const char *const ${name}_error_kinds[] = {${error_kinds}};
const char *const ${name}_total_error_kinds[] = {${total_error_kinds}};

void ${name}_evaluate_total(${name}_workspace *workspace, size_t count, const double *parameters,
                            double *values, double *errors, double *total_errors, int *statuses)
{
    enum { OUTPUTS = ${NAME}_OUTPUTS, BLOCK = RB_MAX_LANES, HAS_MESH_ERRORS = ${has_mesh_errors} };
    rb_instruction_set sets[3];
    rb_instruction_sets(sets);
    double *slots = workspace->numbers + (-(uintptr_t)workspace->numbers % 64) / sizeof(double);
    for (size_t first = 0; first < count; first += BLOCK) {
        size_t used = count - first < BLOCK ? count - first : BLOCK;
        sets[0].run(&model_program, parameters + first * ${NAME}_PARAMETERS, used,
                    workspace->results, BLOCK, slots);
        for (size_t query = 0; query < used; query++) {
            const double *found = workspace->results + query;
            for (size_t output = 0; output < OUTPUTS; output++) {
                values[(first + query) * OUTPUTS + output] = found[output * BLOCK];
                double error = found[(OUTPUTS + output) * BLOCK];
                errors[(first + query) * OUTPUTS + output] = error;
                if (total_errors)
                    total_errors[(first + query) * OUTPUTS + output] =
                        HAS_MESH_ERRORS ? error + found[(2 * OUTPUTS + 1 + output) * BLOCK] : NAN;
            }
            statuses[first + query] = (int)found[2 * OUTPUTS * BLOCK];
        }
    }
}

void ${name}_evaluate_many(${name}_workspace *workspace, size_t count, const double *parameters,
                           double *values, double *errors, int *statuses)
{
    ${name}_evaluate_total(workspace, count, parameters, values, errors, NULL, statuses);
}

int ${name}_evaluate(${name}_workspace *workspace, const double *parameters, double *values,
                     double *errors)
{
    int status;
    ${name}_evaluate_many(workspace, 1, parameters, values, errors, &status);
    return status;
}
