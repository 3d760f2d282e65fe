/* What all kernels share. They are plain C99, allocate nothing and need only libm.
 * A struct's fields are all eight bytes wide, so that Python can read its layout from the header.
 * With KERNEL_SINGLE the same text is firmware in single precision, so no law may lean on more than seven digits.
 * It computes in `real`, writes each constant that is no integer as REAL(0.5), and calls real_exp for exp. */
#pragma once

#include <float.h>
#include <math.h>
#include <stdint.h>

#if !defined(KERNEL_LIBRARY)
#define KERNEL static inline
#elif defined(_WIN32)
#define KERNEL __declspec(dllexport)
#else
#define KERNEL __attribute__((visibility("default")))
#endif

#ifdef KERNEL_SINGLE
typedef float real;
typedef int32_t integer; /* even a conversion between a float and 64 bits would link routines in double precision */
#define REAL_EPSILON FLT_EPSILON
#define REAL_LIBM(name) name##f
#else
typedef double real;
typedef int64_t integer;
#define REAL_EPSILON DBL_EPSILON
#define REAL_LIBM(name) name
#endif

#define REAL(constant) ((real)(constant))

/* <tgmath.h> would take an integer for a double, and would change what these names mean in the user's program. */
#define real_atan REAL_LIBM(atan)
#define real_atan2 REAL_LIBM(atan2)
#define real_ceil REAL_LIBM(ceil)
#define real_copysign REAL_LIBM(copysign)
#define real_exp REAL_LIBM(exp)
#define real_expm1 REAL_LIBM(expm1)
#define real_fabs REAL_LIBM(fabs)
#define real_floor REAL_LIBM(floor)
#define real_fmod REAL_LIBM(fmod)
#define real_hypot REAL_LIBM(hypot)
#define real_log REAL_LIBM(log)
#define real_log1p REAL_LIBM(log1p)
#define real_pow REAL_LIBM(pow)
#define real_sqrt REAL_LIBM(sqrt)
#define real_tanh REAL_LIBM(tanh)

typedef void (*Function)(void);

/* A switch that is NaN is neither. */
static inline int is_on(real x) { return x >= REAL(0.5); }
static inline int is_off(real x) { return x < REAL(0.5); }

/* Both keep a NaN in their first argument. */
static inline real at_most(real x, real high) { return high < x ? high : x; }
static inline real at_least(real x, real low) { return low > x ? low : x; }
static inline real clamped(real x, real low, real high) { return at_most(at_least(x, low), high); }
static inline real finite_or(real x, real fallback) { return isfinite(x) ? x : fallback; }

/* For x above 0. It spares firmware the size of pow. */
static inline real raised(real x, real power) { return real_exp(power * real_log(x)); }

/* How much of the way a first-order lag goes in one step. */
static inline real lag_share(real dt, real lag) { return lag > 0 ? -real_expm1(-dt / lag) : 1; }

/* A first-order lag after one step of implicit Euler. */
static inline real plain_lagged(real state, real value, real lag, real dt) {
    return state + (value - state) * dt / (lag + dt);
}

/* The same for a slow lag. A step too small to show moves the last digit, so it arrives. */
static inline real lagged(real state, real value, real lag, real dt) {
    real step = (value - state) * dt / (lag + dt), next = state + step;
    return next != state || step == 0 ? next : state + real_copysign(REAL(0.6) * REAL_EPSILON * state, step);
}

/* Four partial sums let the compiler vectorise without changing the result. */
static inline real dot(const real *a, const real *b, integer n) {
    real part[4] = {0, 0, 0, 0};
    const integer whole = n - n % 4;
    for (integer i = 0; i < whole; i += 4)
        for (int j = 0; j < 4; j++) part[j] += a[i + j] * b[i + j];
    real total = (part[0] + part[2]) + (part[1] + part[3]);
    for (integer j = 0; j < n % 4; j++) total += a[whole + j] * b[whole + j];
    return total;
}

static inline void add_scaled(real *restrict target, real scale, const real *restrict source, integer n) {
    for (integer i = 0; i < n; i++) target[i] += scale * source[i];
}

static inline void assign(real *target, const real *source, integer n) {
    for (integer i = 0; i < n; i++) target[i] = source[i];
}

static inline void clear(real *target, integer n) {
    for (integer i = 0; i < n; i++) target[i] = 0;
}
