/* FMI 3.0 on top of runtime.h, for Co-Simulation and Model Exchange. It knows no model. */

#include "fmi3Functions.h"
#include "runtime.h"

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
    return create(name, token, report, (void (*)(void))log, environment);
}

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
                                         fmi3Boolean logging, fmi3Boolean event_mode, fmi3Boolean early_return,
                                         REFERENCES, fmi3InstanceEnvironment environment, fmi3LogMessageCallback log,
                                         fmi3IntermediateUpdateCallback update) {
    return create(name, token, report, (void (*)(void))log, environment);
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

fmi3Status fmi3GetFloat64(fmi3Instance c, REFERENCES, fmi3Float64 v[], size_t nv) {
    return STATUS(n == nv && get_values(c, vr, n, v));
}
fmi3Status fmi3SetFloat64(fmi3Instance c, REFERENCES, const fmi3Float64 v[], size_t nv) {
    return STATUS(n == nv && set_values(c, vr, n, v));
}
NO_VARIABLES(Float32)
NO_VARIABLES(Int8)
NO_VARIABLES(UInt8)
NO_VARIABLES(Int16)
NO_VARIABLES(UInt16)
NO_VARIABLES(Int32)
NO_VARIABLES(UInt32)
NO_VARIABLES(Int64)
NO_VARIABLES(UInt64)
NO_VARIABLES(Boolean)
NO_VARIABLES(String)
UNSUPPORTED(fmi3GetBinary, REFERENCES, size_t sizes[], fmi3Binary v[], size_t nv)
UNSUPPORTED(fmi3SetBinary, REFERENCES, const size_t sizes[], const fmi3Binary v[], size_t nv)

fmi3Status fmi3GetFMUState(fmi3Instance c, fmi3FMUState *s) { return STATUS(get_snapshot(c, s)); }
fmi3Status fmi3SetFMUState(fmi3Instance c, fmi3FMUState s) {
    return STATUS(copy_snapshot(c, &((Instance *)c)->now, s, sizeof(Snapshot)));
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

/* Model Exchange. The models have no events. */

fmi3Status fmi3EnterEventMode(fmi3Instance c) { return STATUS(allowed(c, RUNNING, "event mode")); }
fmi3Status fmi3EnterContinuousTimeMode(fmi3Instance c) { return STATUS(allowed(c, RUNNING, "continuous-time mode")); }

fmi3Status fmi3UpdateDiscreteStates(fmi3Instance c, fmi3Boolean *again, fmi3Boolean *terminate,
                                    fmi3Boolean *new_nominals, fmi3Boolean *new_states, fmi3Boolean *has_next,
                                    fmi3Float64 *next) {
    *again = *terminate = *new_nominals = *new_states = *has_next = fmi3False;
    *next = 0;
    return STATUS(refresh(c));
}

fmi3Status fmi3CompletedIntegratorStep(fmi3Instance c, fmi3Boolean final, fmi3Boolean *event, fmi3Boolean *terminate) {
    *event = *terminate = fmi3False;
    return STATUS(refresh(c));
}

fmi3Status fmi3SetTime(fmi3Instance c, fmi3Float64 time) { return STATUS(set_time(c, time)); }
fmi3Status fmi3SetContinuousStates(fmi3Instance c, const fmi3Float64 x[], size_t n) {
    return STATUS(set_states(c, x, n));
}
fmi3Status fmi3GetContinuousStates(fmi3Instance c, fmi3Float64 x[], size_t n) {
    return STATUS(get_run(c, STATES, x, n));
}
fmi3Status fmi3GetContinuousStateDerivatives(fmi3Instance c, fmi3Float64 dx[], size_t n) {
    return STATUS(get_run(c, DERIVATIVES, dx, n));
}
fmi3Status fmi3GetNominalsOfContinuousStates(fmi3Instance c, fmi3Float64 x[], size_t n) {
    return STATUS(get_nominals(c, x, n));
}
fmi3Status fmi3GetEventIndicators(fmi3Instance c, fmi3Float64 z[], size_t n) { return STATUS(n == 0); }
fmi3Status fmi3GetNumberOfEventIndicators(fmi3Instance c, size_t *n) { return STATUS((*n = 0, true)); }
fmi3Status fmi3GetNumberOfContinuousStates(fmi3Instance c, size_t *n) { return STATUS((*n = N_STATES, true)); }

/* Co-Simulation */

fmi3Status fmi3DoStep(fmi3Instance c, fmi3Float64 time, fmi3Float64 step, fmi3Boolean final, fmi3Boolean *event,
                      fmi3Boolean *terminate, fmi3Boolean *early_return, fmi3Float64 *reached) {
    fmi3Status status = STATUS(do_step(c, time, step));
    *event = *terminate = *early_return = fmi3False;
    *reached = status == fmi3OK ? time + step : time;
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
UNSUPPORTED(fmi3GetDirectionalDerivative, REFERENCES, const fmi3ValueReference b[], size_t nb, const fmi3Float64 seed[],
            size_t ns, fmi3Float64 out[], size_t no)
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
