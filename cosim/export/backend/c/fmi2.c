/* FMI 2.0 on top of runtime.h, for Co-Simulation and Model Exchange. It knows no model. */

#ifdef FMI2_OVERRIDE_FUNCTION_PREFIX
#undef FMI2_FUNCTION_PREFIX
#endif

#include "fmi2Functions.h"
#include "runtime.h"

#define NOW (((Instance *)c)->now)
#define STATUS(ok) ((c && (ok)) ? fmi2OK : fmi2Error)
#define UNSUPPORTED(name, ...) \
    fmi2Status name(fmi2Component c, ##__VA_ARGS__) { return STATUS(fail(c, #name " is not supported")); }
#define NO_VARIABLES(name, type) \
    fmi2Status name(fmi2Component c, const fmi2ValueReference vr[], size_t n, type v[]) { \
        return STATUS(no_such_type(c, n)); \
    }
#define ACCESS(Name, type, KIND) \
    fmi2Status fmi2Get##Name(fmi2Component c, const fmi2ValueReference vr[], size_t n, type v[]) { \
        bool ok = c && may_get(c); \
        double value = 0; \
        for (size_t i = 0; ok && i < n; i++) ok = get_value(c, vr[i], KIND, &value), v[i] = (type)value; \
        return STATUS(ok); \
    } \
    fmi2Status fmi2Set##Name(fmi2Component c, const fmi2ValueReference vr[], size_t n, const type v[]) { \
        bool ok = c && may_set(c); \
        for (size_t i = 0; ok && i < n; i++) ok = set_value(c, vr[i], KIND, KIND == BOOLEAN ? v[i] != 0 : v[i]); \
        return STATUS(ok); \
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
    return callbacks ? create(name, guid, type == fmi2ModelExchange, report, (void (*)(void))callbacks->logger,
                              callbacks->componentEnvironment)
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

ACCESS(Real, fmi2Real, REAL)
ACCESS(Integer, fmi2Integer, INTEGER)
ACCESS(Boolean, fmi2Boolean, BOOLEAN)
NO_VARIABLES(fmi2GetString, fmi2String)
NO_VARIABLES(fmi2SetString, const fmi2String)

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *s) { return STATUS(get_snapshot(c, s)); }
fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate s) {
    return STATUS(set_snapshot(c, s));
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

#ifdef CO_SIMULATION_ONLY

UNSUPPORTED(fmi2GetDirectionalDerivative, const fmi2ValueReference a[], size_t na, const fmi2ValueReference b[],
            size_t nb, const fmi2Real seed[], fmi2Real out[])

#else
#include "slopes.h"

fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference unknowns[], size_t n,
                                        const fmi2ValueReference knowns[], size_t nk, const fmi2Real seed[],
                                        fmi2Real out[]) {
    bool finite, ok = c && directional_derivative(c, unknowns, n, knowns, nk, seed, out, &finite);
    return !ok ? fmi2Error : finite ? fmi2OK : fmi2Discard;
}

fmi2Status fmi2EnterEventMode(fmi2Component c) { return STATUS(enter_event(c)); }
fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) { return STATUS(allowed(c, RUNNING, "continuous-time mode")); }

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    if (!c || !run_event(c)) return fmi2Error;
    *info = (fmi2EventInfo){fmi2False, NOW.ended, fmi2True, fmi2True, NOW.next_time < DBL_MAX, NOW.next_time};
    return fmi2OK;
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean final, fmi2Boolean *event, fmi2Boolean *terminate) {
    bool wanted = false, ok = c && complete_step(c, &wanted);
    *event = wanted;
    *terminate = fmi2False;
    return STATUS(ok);
}

fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) { return STATUS(set_time(c, time)); }
fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t n) {
    return STATUS(set_states(c, x, n));
}
fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t n) {
    return STATUS(get_states(c, NOW.values + STATES, x, n));
}
fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real dx[], size_t n) {
    return !c || !get_states(c, NOW.values + DERIVATIVES, dx, n) ? fmi2Error : is_defined(c) ? fmi2OK : fmi2Discard;
}
fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real x[], size_t n) {
    return STATUS(get_states(c, NOW.limits + NOMINAL * N_VALUES + STATES, x, n));
}
fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real z[], size_t n) { return STATUS(get_indicators(c, z, n)); }

#endif

/* Co-Simulation. A step is discarded only when the model calls terminate(). */

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean final) {
    return !c || !do_step(c, time, step) ? fmi2Error : NOW.ended ? fmi2Discard : fmi2OK;
}
fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value) {
    return c && kind == fmi2LastSuccessfulTime ? (*value = present_time(c), fmi2OK) : fmi2Discard;
}
fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value) {
    return c && kind == fmi2Terminated ? (*value = NOW.ended, fmi2OK) : fmi2Discard;
}
UNSUPPORTED(fmi2CancelStep)
UNSUPPORTED(fmi2SetRealInputDerivatives, const fmi2ValueReference vr[], size_t n, const fmi2Integer order[],
            const fmi2Real v[])
UNSUPPORTED(fmi2GetRealOutputDerivatives, const fmi2ValueReference vr[], size_t n, const fmi2Integer order[],
            fmi2Real v[])
NO_STATUS(fmi2GetStatus, fmi2Status)
NO_STATUS(fmi2GetIntegerStatus, fmi2Integer)
NO_STATUS(fmi2GetStringStatus, fmi2String)
