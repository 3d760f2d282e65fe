/* What fmi2.c asks of a model, for a deployed controller. A step runs the cycles that fall due within it. Outputs that
 * are read after an input was set are those of the cycle to come, so an importer that allows it has no delay. */
#pragma once
#include <stddef.h>

#include "controller.c"
#include "model.h"

#define CO_SIMULATION_ONLY

typedef struct {
    Controller controller;
    ControllerInputs in;
    ControllerOutputs out;
    double start, time;
    Mode mode;
    bool stale, ended;
} Snapshot;

typedef char Scratch;

#include "ports.h"

#include "instance.h"

static inline ControllerReal *place_of(Instance *m, unsigned r) { return (ControllerReal *)((char *)&m->now + PORTS[r].place); }
static inline double present_time(const Instance *m) { return m->now.time; }
static bool restored(Instance *m) { return controller_relink(&m->now.controller), true; }

static bool reset(Instance *m) {
    memset(&m->now, 0, sizeof m->now);
    controller_init(&m->now.controller);
    for (unsigned r = 0; r < N_INPUTS; r++) *place_of(m, r) = INPUT_STARTS[r];
    m->now.mode = INSTANTIATED;
    return m->now.stale = true;
}

static void set_up(Instance *m, bool has_tolerance, double tolerance, double start) { m->now.start = m->now.time = start; }
static bool end_initialisation(Instance *m) { return change_mode(m, INITIALISING, RUNNING, "leaving initialisation"); }
static inline bool may_set(Instance *m) { return allowed(m, INSTANTIATED | INITIALISING | RUNNING, "setting a value"); }

static inline bool may_get(Instance *m) {
    if (m->now.stale) controller_preview(&m->now.controller, &m->now.in, &m->now.out);
    m->now.stale = false;
    return true;
}

static inline bool get_value(Instance *m, unsigned r, Type type, double *out) {
    if (r >= N_VALUES || type != PORTS[r].type) return fail(m, "there is no value reference %u of this type", r);
    *out = (*place_of(m, r) - PORTS[r].offset) / PORTS[r].gain;
    if (r >= N_INPUTS && r < N_SETTABLE && isinf(*out)) *out = copysign(DBL_MAX, *out); /* as its start value says */
    if (type != REAL) *out = type == BOOLEAN ? *out >= 0.5 : floor(*out + 0.5);
    return true;
}

static inline bool set_value(Instance *m, unsigned r, Type type, double value) {
    if (r >= N_SETTABLE || type != PORTS[r].type) return fail(m, "value reference %u cannot be set", r);
    *place_of(m, r) = fabs(value) == DBL_MAX ? value * INFINITY : value * PORTS[r].gain + PORTS[r].offset;
    return m->now.stale = true;
}

static inline bool do_step(Instance *m, double time, double step) {
    Snapshot *s = &m->now;
    if (!allowed(m, RUNNING, "stepping")) return false;
    if (!(step > 0) || fabs(time - s->time) > 1e-6 * (step + fabs(time)))
        return fail(m, "the step of %g s starts at t = %g s, but the FMU is at %g s", step, time, s->time);
    for (s->time = time + step; (s->controller.cycle + 1e-3) * STEP < s->time - s->start; s->stale = false)
        controller_step(&s->controller, &s->in, &s->out);
    return true;
}
