/* How a generated model describes its variables. All values of an instance are one array of doubles: time, the
 * states, their derivatives, then the rest. A value reference is an index into it. */

#include <float.h>
#include <math.h>

typedef enum { COMPUTED, EXACT_START, PARAMETER, INPUT, ASSERTION } Kind;

typedef struct {
    const char *label; /* the name; for an assertion, its message */
    Kind kind;
    double start, low, high, nominal;
} Variable;

/* The solve_* functions return this, or the index of an unknown that Newton's method could not find. */
#define SOLVED (-1)
