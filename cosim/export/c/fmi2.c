/* FMI 2.0 on top of runtime.h, for Co-Simulation and Model Exchange. It knows no model. */

#ifdef FMI2_OVERRIDE_FUNCTION_PREFIX
#undef FMI2_FUNCTION_PREFIX
#endif

#include "fmi2Functions.h"
#include "runtime.h"

#define STATUS(ok) ((c && (ok)) ? fmi2OK : fmi2Error)
#define UNSUPPORTED(name, ...) \
    fmi2Status name(fmi2Component c, ##__VA_ARGS__) { return STATUS(fail(c, #name " is not supported")); }
#define NO_VARIABLES(name, type) \
    fmi2Status name(fmi2Component c, const fmi2ValueReference vr[], size_t n, type v[]) { \
        return STATUS(no_such_type(c, n)); \
    }
#define NO_STATUS(name, type) \
    fmi2Status name(fmi2Component c, const fmi2StatusKind kind, type *value) { return fmi2Discard; }

static void report(Instance *m, const char *message) {
    ((fmi2CallbackLogger)m->logger)(m->environment, m->name, fmi2Error, "logStatusError", "%s", message);
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }
fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t n, const fmi2String categories[]) {
    return STATUS(true);
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible, fmi2Boolean logging) {
    return callbacks ? create(name, guid, report, (void (*)(void))callbacks->logger, callbacks->componentEnvironment)
                     : NULL;
}

void fmi2FreeInstance(fmi2Component c) { free(c); }

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start,
                               fmi2Boolean has_stop, fmi2Real stop) {
    return STATUS(allowed(c, INSTANTIATED, "setting up") && (set_up(c, has_tolerance, tolerance, start), true));
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c) {
    return STATUS(change_mode(c, INSTANTIATED, INITIALISING, "initialising"));
}
fmi2Status fmi2ExitInitializationMode(fmi2Component c) { return STATUS(end_initialisation(c)); }
fmi2Status fmi2Terminate(fmi2Component c) { return STATUS(change_mode(c, RUNNING, TERMINATED, "terminating")); }
fmi2Status fmi2Reset(fmi2Component c) { return STATUS(reset(c)); }

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n, fmi2Real v[]) {
    return STATUS(get_values(c, vr, n, v));
}
fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n, const fmi2Real v[]) {
    return STATUS(set_values(c, vr, n, v));
}
NO_VARIABLES(fmi2GetInteger, fmi2Integer)
NO_VARIABLES(fmi2GetBoolean, fmi2Boolean)
NO_VARIABLES(fmi2GetString, fmi2String)
NO_VARIABLES(fmi2SetInteger, const fmi2Integer)
NO_VARIABLES(fmi2SetBoolean, const fmi2Boolean)
NO_VARIABLES(fmi2SetString, const fmi2String)

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *s) { return STATUS(get_snapshot(c, s)); }
fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate s) {
    return STATUS(copy_snapshot(c, &((Instance *)c)->now, s, sizeof(Snapshot)));
}
fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *s) { return STATUS(free_snapshot(s)); }
fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate s, size_t *size) {
    return STATUS(*size = sizeof(Snapshot));
}
fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate s, fmi2Byte bytes[], size_t size) {
    return STATUS(copy_snapshot(c, bytes, s, size));
}
fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size, fmi2FMUstate *s) {
    return STATUS(read_snapshot(c, s, bytes, size));
}
UNSUPPORTED(fmi2GetDirectionalDerivative, const fmi2ValueReference a[], size_t na, const fmi2ValueReference b[],
            size_t nb, const fmi2Real seed[], fmi2Real out[])

/* Model Exchange. The models have no events. */

fmi2Status fmi2EnterEventMode(fmi2Component c) { return STATUS(allowed(c, RUNNING, "event mode")); }
fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) { return STATUS(allowed(c, RUNNING, "continuous-time mode")); }

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    memset(info, 0, sizeof *info);
    return STATUS(refresh(c));
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean final, fmi2Boolean *event, fmi2Boolean *terminate) {
    *event = *terminate = fmi2False;
    return STATUS(refresh(c));
}

fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) { return STATUS(set_time(c, time)); }
fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t n) {
    return STATUS(set_states(c, x, n));
}
fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t n) { return STATUS(get_run(c, STATES, x, n)); }
fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real dx[], size_t n) {
    return STATUS(get_run(c, DERIVATIVES, dx, n));
}
fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real x[], size_t n) {
    return STATUS(get_nominals(c, x, n));
}
fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real z[], size_t n) { return STATUS(n == 0); }

/* Co-Simulation. A step is never discarded or left pending, so there is no status to ask for. */

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean final) {
    return STATUS(do_step(c, time, step));
}
UNSUPPORTED(fmi2CancelStep)
UNSUPPORTED(fmi2SetRealInputDerivatives, const fmi2ValueReference vr[], size_t n, const fmi2Integer order[],
            const fmi2Real v[])
UNSUPPORTED(fmi2GetRealOutputDerivatives, const fmi2ValueReference vr[], size_t n, const fmi2Integer order[],
            fmi2Real v[])
NO_STATUS(fmi2GetStatus, fmi2Status)
NO_STATUS(fmi2GetRealStatus, fmi2Real)
NO_STATUS(fmi2GetIntegerStatus, fmi2Integer)
NO_STATUS(fmi2GetBooleanStatus, fmi2Boolean)
NO_STATUS(fmi2GetStringStatus, fmi2String)
