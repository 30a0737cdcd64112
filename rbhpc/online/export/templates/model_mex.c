/* For Octave:  mkoctfile --mex -o ${name} ${name}_mex.c ${name}.c
 * Then [values, errors, statuses, total_errors] = ${name}(parameters), with a column per query. */
#include <mex.h>

#include "${name}.h"

static ${name}_workspace workspace;

void mexFunction(int result_count, mxArray *results[], int count, const mxArray *arguments[])
{
    if (count != 1 || !mxIsDouble(arguments[0]) || mxIsComplex(arguments[0]) ||
        mxIsSparse(arguments[0]) || mxGetM(arguments[0]) != ${NAME}_PARAMETERS || result_count > 4)
        mexErrMsgTxt("Give one real matrix, with ${parameter_count} rows and a column per query.");
    size_t queries = mxGetN(arguments[0]);
    mxArray *found[] = {mxCreateDoubleMatrix(${NAME}_OUTPUTS, queries, mxREAL),
                        mxCreateDoubleMatrix(${NAME}_OUTPUTS, queries, mxREAL),
                        mxCreateNumericMatrix(1, queries, mxINT32_CLASS, mxREAL),
                        mxCreateDoubleMatrix(${NAME}_OUTPUTS, queries, mxREAL)};
    ${name}_evaluate_total(&workspace, queries, mxGetPr(arguments[0]), mxGetPr(found[0]),
                           mxGetPr(found[1]), mxGetPr(found[3]), mxGetData(found[2]));
    for (int index = 0; index == 0 || index < result_count; index++)
        results[index] = found[index];
}
