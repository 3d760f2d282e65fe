/* How a model describes its variables. A value reference is an index into one array of doubles. */
#pragma once

#include <float.h>
#include <math.h>
#include <stdbool.h>

typedef enum { COMPUTED, EXACT_START, PARAMETER, INPUT } Kind;
typedef enum { REAL, INTEGER, BOOLEAN } Type;
typedef enum { INSTANTIATED = 1, INITIALISING = 2, RUNNING = 4, TERMINATED = 8, FAILED = 16 } Mode;

typedef struct {
    const char *label; /* the name; for an assertion, its message */
    Kind kind;
    Type type;
    double start;
} Variable;
