/* What all kernels share. They are plain C99, allocate nothing and need only libm.
 * A struct's fields are all eight bytes wide, so that Python can read its layout from the header.
 * Firmware may be made of the same text in single precision, so no law may lean on more than seven digits. */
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

typedef void (*Function)(void);

/* Both keep a NaN in their first argument. */
static inline double at_most(double x, double high) { return high < x ? high : x; }
static inline double at_least(double x, double low) { return low > x ? low : x; }
static inline double clamped(double x, double low, double high) { return at_most(at_least(x, low), high); }
static inline double finite_or(double x, double fallback) { return isfinite(x) ? x : fallback; }

/* For x above 0. It spares firmware the size of pow. */
static inline double raised(double x, double power) { return exp(power * log(x)); }

/* How much of the way a first-order lag goes in one step. */
static inline double lag_share(double dt, double lag) { return lag > 0 ? -expm1(-dt / lag) : 1; }

/* A first-order lag after one step of implicit Euler. A step too small to show moves the last digit, so it arrives. */
static inline double lagged(double state, double value, double lag, double dt) {
    double step = (value - state) * dt / (lag + dt), next = state + step;
    return next != state || step == 0 ? next : state + copysign(0.6 * DBL_EPSILON * state, step);
}

/* Four partial sums let the compiler vectorise without changing the result. */
static inline double dot(const double *a, const double *b, int64_t n) {
    double part[4] = {0, 0, 0, 0};
    const int64_t whole = n - n % 4;
    for (int64_t i = 0; i < whole; i += 4)
        for (int j = 0; j < 4; j++) part[j] += a[i + j] * b[i + j];
    double total = (part[0] + part[2]) + (part[1] + part[3]);
    for (int64_t j = 0; j < n % 4; j++) total += a[whole + j] * b[whole + j];
    return total;
}

static inline void add_scaled(double *restrict target, double scale, const double *restrict source, int64_t n) {
    for (int64_t i = 0; i < n; i++) target[i] += scale * source[i];
}

static inline void assign(double *target, const double *source, int64_t n) {
    for (int64_t i = 0; i < n; i++) target[i] = source[i];
}

static inline void clear(double *target, int64_t n) {
    for (int64_t i = 0; i < n; i++) target[i] = 0;
}
