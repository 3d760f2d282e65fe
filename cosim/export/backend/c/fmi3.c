/* FMI 3.0 on top of runtime.h, for Co-Simulation and Model Exchange. It knows no model. */

#include "fmi3Functions.h"
#include "slopes.h"

#define NOW (((Instance *)c)->now)
#define STATUS(ok) ((c && (ok)) ? fmi3OK : fmi3Error)
#define REFERENCES const fmi3ValueReference vr[], size_t n
#define UNSUPPORTED(name, ...) \
    fmi3Status name(fmi3Instance c, ##__VA_ARGS__) { return STATUS(fail(c, #name " is not supported")); }
#define NO_VARIABLES(Type) \
    fmi3Status fmi3Get##Type(fmi3Instance c, REFERENCES, fmi3##Type v[], size_t nv) { \
        return STATUS(no_such_type(c, n)); \
    } \
    fmi3Status fmi3Set##Type(fmi3Instance c, REFERENCES, const fmi3##Type v[], size_t nv) { \
        return STATUS(no_such_type(c, n)); \
    }
#define ACCESS(Name, type, KIND) \
    fmi3Status fmi3Get##Name(fmi3Instance c, REFERENCES, type v[], size_t nv) { \
        bool ok = c && n == nv && may_get(c); \
        double value = 0; \
        for (size_t i = 0; ok && i < n; i++) ok = get_value(c, vr[i], KIND, &value), v[i] = (type)value; \
        return STATUS(ok); \
    } \
    fmi3Status fmi3Set##Name(fmi3Instance c, REFERENCES, const type v[], size_t nv) { \
        bool ok = c && n == nv && may_set(c); \
        for (size_t i = 0; ok && i < n; i++) ok = set_value(c, vr[i], KIND, KIND == BOOLEAN ? v[i] != 0 : v[i]); \
        return STATUS(ok); \
    }

static void report(Instance *m, const char *message) {
    ((fmi3LogMessageCallback)m->logger)(m->environment, fmi3Error, "logStatusError", message);
}

const char *fmi3GetVersion(void) { return fmi3Version; }
fmi3Status fmi3SetDebugLogging(fmi3Instance c, fmi3Boolean on, size_t n, const fmi3String categories[]) {
    return STATUS(true);
}

fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
                                          fmi3Boolean logging, fmi3InstanceEnvironment environment,
                                          fmi3LogMessageCallback log) {
    return create(name, token, true, report, (void (*)(void))log, environment);
}

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
                                         fmi3Boolean logging, fmi3Boolean event_mode, fmi3Boolean early_return,
                                         REFERENCES, fmi3InstanceEnvironment environment, fmi3LogMessageCallback log,
                                         fmi3IntermediateUpdateCallback update) {
    return create(name, token, false, report, (void (*)(void))log, environment);
}

fmi3Instance fmi3InstantiateScheduledExecution(fmi3String name, fmi3String token, fmi3String resources,
                                               fmi3Boolean visible, fmi3Boolean logging,
                                               fmi3InstanceEnvironment environment, fmi3LogMessageCallback log,
                                               fmi3ClockUpdateCallback update, fmi3LockPreemptionCallback lock,
                                               fmi3UnlockPreemptionCallback unlock) {
    return NULL;
}

void fmi3FreeInstance(fmi3Instance c) { free(c); }

fmi3Status fmi3EnterInitializationMode(fmi3Instance c, fmi3Boolean has_tolerance, fmi3Float64 tolerance,
                                       fmi3Float64 start, fmi3Boolean has_stop, fmi3Float64 stop) {
    return STATUS(change_mode(c, INSTANTIATED, INITIALISING, "initialising") &&
                  (set_up(c, has_tolerance, tolerance, start), true));
}

fmi3Status fmi3ExitInitializationMode(fmi3Instance c) { return STATUS(end_initialisation(c)); }
fmi3Status fmi3Terminate(fmi3Instance c) { return STATUS(change_mode(c, RUNNING, TERMINATED, "terminating")); }
fmi3Status fmi3Reset(fmi3Instance c) { return STATUS(reset(c)); }

ACCESS(Float64, fmi3Float64, REAL)
ACCESS(Int32, fmi3Int32, INTEGER)
ACCESS(Boolean, fmi3Boolean, BOOLEAN)
NO_VARIABLES(Float32)
NO_VARIABLES(Int8)
NO_VARIABLES(UInt8)
NO_VARIABLES(Int16)
NO_VARIABLES(UInt16)
NO_VARIABLES(UInt32)
NO_VARIABLES(Int64)
NO_VARIABLES(UInt64)
NO_VARIABLES(String)
UNSUPPORTED(fmi3GetBinary, REFERENCES, size_t sizes[], fmi3Binary v[], size_t nv)
UNSUPPORTED(fmi3SetBinary, REFERENCES, const size_t sizes[], const fmi3Binary v[], size_t nv)

fmi3Status fmi3GetFMUState(fmi3Instance c, fmi3FMUState *s) { return STATUS(get_snapshot(c, s)); }
fmi3Status fmi3SetFMUState(fmi3Instance c, fmi3FMUState s) {
    return STATUS(set_snapshot(c, s));
}
fmi3Status fmi3FreeFMUState(fmi3Instance c, fmi3FMUState *s) { return STATUS(free_snapshot(s)); }
fmi3Status fmi3SerializedFMUStateSize(fmi3Instance c, fmi3FMUState s, size_t *size) {
    return STATUS(*size = sizeof(Snapshot));
}
fmi3Status fmi3SerializeFMUState(fmi3Instance c, fmi3FMUState s, fmi3Byte bytes[], size_t size) {
    return STATUS(copy_snapshot(c, bytes, s, size));
}
fmi3Status fmi3DeserializeFMUState(fmi3Instance c, const fmi3Byte bytes[], size_t size, fmi3FMUState *s) {
    return STATUS(read_snapshot(c, s, bytes, size));
}

fmi3Status fmi3GetDirectionalDerivative(fmi3Instance c, REFERENCES, const fmi3ValueReference knowns[], size_t nk,
                                        const fmi3Float64 seed[], size_t ns, fmi3Float64 out[], size_t no) {
    bool finite, ok = c && n == no && nk == ns && directional_derivative(c, vr, n, knowns, nk, seed, out, &finite);
    return !ok ? fmi3Error : finite ? fmi3OK : fmi3Discard;
}

/* Model Exchange */

fmi3Status fmi3EnterEventMode(fmi3Instance c) { return STATUS(enter_event(c)); }
fmi3Status fmi3EnterContinuousTimeMode(fmi3Instance c) { return STATUS(allowed(c, RUNNING, "continuous-time mode")); }

fmi3Status fmi3UpdateDiscreteStates(fmi3Instance c, fmi3Boolean *again, fmi3Boolean *terminate,
                                    fmi3Boolean *new_nominals, fmi3Boolean *new_states, fmi3Boolean *has_next,
                                    fmi3Float64 *next) {
    if (!c || !run_event(c)) return fmi3Error;
    *again = fmi3False;
    *terminate = NOW.ended;
    *new_nominals = *new_states = fmi3True;
    *has_next = (*next = NOW.next_time) < DBL_MAX;
    return fmi3OK;
}

fmi3Status fmi3CompletedIntegratorStep(fmi3Instance c, fmi3Boolean final, fmi3Boolean *event, fmi3Boolean *terminate) {
    *event = *terminate = fmi3False;
    return STATUS(complete_step(c, event));
}

fmi3Status fmi3SetTime(fmi3Instance c, fmi3Float64 time) { return STATUS(set_time(c, time)); }
fmi3Status fmi3SetContinuousStates(fmi3Instance c, const fmi3Float64 x[], size_t n) {
    return STATUS(set_states(c, x, n));
}
fmi3Status fmi3GetContinuousStates(fmi3Instance c, fmi3Float64 x[], size_t n) {
    return STATUS(get_states(c, NOW.values + STATES, x, n));
}
fmi3Status fmi3GetContinuousStateDerivatives(fmi3Instance c, fmi3Float64 dx[], size_t n) {
    return !c || !get_states(c, NOW.values + DERIVATIVES, dx, n) ? fmi3Error : is_defined(c) ? fmi3OK : fmi3Discard;
}
fmi3Status fmi3GetNominalsOfContinuousStates(fmi3Instance c, fmi3Float64 x[], size_t n) {
    return STATUS(get_states(c, NOW.limits + NOMINAL * N_VALUES + STATES, x, n));
}
fmi3Status fmi3GetEventIndicators(fmi3Instance c, fmi3Float64 z[], size_t n) { return STATUS(get_indicators(c, z, n)); }
fmi3Status fmi3GetNumberOfEventIndicators(fmi3Instance c, size_t *n) { return STATUS((*n = N_INDICATORS, true)); }
fmi3Status fmi3GetNumberOfContinuousStates(fmi3Instance c, size_t *n) { return STATUS((*n = N_STATES, true)); }

/* Co-Simulation */

fmi3Status fmi3DoStep(fmi3Instance c, fmi3Float64 time, fmi3Float64 step, fmi3Boolean final, fmi3Boolean *event,
                      fmi3Boolean *terminate, fmi3Boolean *early_return, fmi3Float64 *reached) {
    fmi3Status status = STATUS(do_step(c, time, step));
    *event = *early_return = fmi3False;
    *terminate = status == fmi3OK && NOW.ended;
    *reached = status != fmi3OK ? time : NOW.ended ? present_time(c) : time + step;
    return status;
}

/* What the model description does not announce */

UNSUPPORTED(fmi3EnterStepMode)
UNSUPPORTED(fmi3EnterConfigurationMode)
UNSUPPORTED(fmi3ExitConfigurationMode)
UNSUPPORTED(fmi3EvaluateDiscreteStates)
UNSUPPORTED(fmi3ActivateModelPartition, fmi3ValueReference clock, fmi3Float64 time)
UNSUPPORTED(fmi3GetOutputDerivatives, REFERENCES, const fmi3Int32 orders[], fmi3Float64 v[], size_t nv)
UNSUPPORTED(fmi3GetNumberOfVariableDependencies, fmi3ValueReference vr, size_t *n)
UNSUPPORTED(fmi3GetVariableDependencies, fmi3ValueReference vr, size_t a[], fmi3ValueReference b[], size_t d[],
            fmi3DependencyKind kinds[], size_t n)
UNSUPPORTED(fmi3GetAdjointDerivative, REFERENCES, const fmi3ValueReference b[], size_t nb, const fmi3Float64 seed[],
            size_t ns, fmi3Float64 out[], size_t no)
UNSUPPORTED(fmi3GetClock, REFERENCES, fmi3Clock v[])
UNSUPPORTED(fmi3SetClock, REFERENCES, const fmi3Clock v[])
UNSUPPORTED(fmi3GetIntervalDecimal, REFERENCES, fmi3Float64 v[], fmi3IntervalQualifier qualifiers[])
UNSUPPORTED(fmi3GetIntervalFraction, REFERENCES, fmi3UInt64 counters[], fmi3UInt64 resolutions[],
            fmi3IntervalQualifier qualifiers[])
UNSUPPORTED(fmi3GetShiftDecimal, REFERENCES, fmi3Float64 v[])
UNSUPPORTED(fmi3GetShiftFraction, REFERENCES, fmi3UInt64 counters[], fmi3UInt64 resolutions[])
UNSUPPORTED(fmi3SetIntervalDecimal, REFERENCES, const fmi3Float64 v[])
UNSUPPORTED(fmi3SetIntervalFraction, REFERENCES, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[])
UNSUPPORTED(fmi3SetShiftDecimal, REFERENCES, const fmi3Float64 v[])
UNSUPPORTED(fmi3SetShiftFraction, REFERENCES, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[])
