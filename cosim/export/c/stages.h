/* Runs the functions that CasADi generates. Each maps the array of values to one number per target. */

typedef int Stage(const double **arguments, double **results, casadi_int *, double *, int);

static inline void call(Stage *stage, const double *values, double *out) { stage(&values, &out, 0, 0, 0); }

static inline void assign(Stage *stage, double *values, const int *targets, int count) {
    double out[N_VALUES];
    call(stage, values, out);
    for (int i = 0; i < count; i++) values[targets[i]] = out[i];
}

/* Newton's method, where the stage gives the step. If a step is no smaller than the one before, half of that one
 * is taken back. Convergence is quadratic, so a last step of 1e-6 leaves an error near 1e-12. */
static inline int iterate(Stage *stage, double *values, const int *targets, int count) {
    double step[N_VALUES], taken[N_VALUES], scale[N_VALUES], previous = INFINITY;
    for (int i = 0; i < count; i++) scale[i] = fabs(values[targets[i]]) + VARIABLES[targets[i]].nominal;
    for (int round = 0; round < 100; round++) {
        double size = 0;
        call(stage, values, step);
        for (int i = 0; i < count; i++) size += fabs(step[i]) / scale[i];
        if (size < previous) {
            double relative = 0;
            for (int i = 0; i < count; i++) {
                values[targets[i]] -= taken[i] = step[i];
                relative += fabs(step[i]) / (fabs(values[targets[i]]) + VARIABLES[targets[i]].nominal);
            }
            if (relative < 1e-6) return 1;
            previous = size;
        } else if (round == 0) {
            return 0;
        } else {
            for (int i = 0; i < count; i++) values[targets[i]] += taken[i] *= 0.5;
        }
    }
    return 0;
}
