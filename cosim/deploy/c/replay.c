/* Replays recorded inputs through a deployed controller, and times each step. It is not part of what is deployed. */
#define _POSIX_C_SOURCE 199309L
#include "controller.c"

#ifdef _WIN32
#include <windows.h>
#define EXPORT __declspec(dllexport)
static double seconds(void) {
    LARGE_INTEGER count, rate;
    QueryPerformanceCounter(&count), QueryPerformanceFrequency(&rate);
    return (double)count.QuadPart / (double)rate.QuadPart;
}
#else
#include <time.h>
#define EXPORT __attribute__((visibility("default")))
static double seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}
#endif

static Controller controller;
static ControllerInputs in;
static ControllerOutputs out;

#include "places.h"

EXPORT void replay_start(void) { controller_init(&controller); }

EXPORT void replay_set(int64_t setting, double value) { *SETTINGS[setting] = value; }

/* Each of `times` becomes the least that its step has taken so far, which leaves out the system's interruptions. */
EXPORT void replay(int64_t count, const double *given, double *taken, double *times) {
    for (int64_t k = 0; k < count; k++) {
        for (int i = 0; INPUTS[i]; i++) *INPUTS[i] = *given++;
        double started = seconds();
        controller_step(&controller, &in, &out);
        times[k] = fmin(seconds() - started, times[k]);
        for (int i = 0; OUTPUTS[i]; i++) *taken++ = *OUTPUTS[i];
    }
}
