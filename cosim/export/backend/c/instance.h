/* An FMU's instance, whatever the FMI version and the model: its log, its modes, and copies of its state.
 * There is no global state. Functions that can fail report why and return false.
 * The includer defines TOKEN, `Snapshot` with a `mode`, and `Scratch`; and after this file `reset` and `restored`. */
#pragma once

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "model.h"

typedef struct Instance {
    Snapshot now;
    Scratch scratch;
    bool exchange;
    void (*report)(struct Instance *, const char *message);
    void (*logger)(void); /* the importer's callback, cast back by `report` */
    void *environment;
    char name[];
} Instance;

static bool reset(Instance *m);
static bool restored(Instance *m);

static bool fail(Instance *m, const char *format, ...) {
    char message[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    m->now.mode = FAILED;
    if (m->logger) m->report(m, message);
    return false;
}

static inline bool allowed(Instance *m, int modes, const char *what) {
    return (m->now.mode & modes) || fail(m, "%s is not allowed in the FMU's present mode", what);
}

static bool change_mode(Instance *m, int from, Mode to, const char *what) {
    if (!allowed(m, from, what)) return false;
    m->now.mode = to;
    return true;
}

static Instance *create(const char *name, const char *token, bool exchange, void (*report)(Instance *, const char *),
                        void (*logger)(void), void *environment) {
    Instance *m = name ? calloc(1, sizeof(Instance) + strlen(name) + 1) : NULL;
    if (!m) return NULL;
    strcpy(m->name, name);
    m->exchange = exchange;
    m->report = report;
    m->logger = logger;
    m->environment = environment;
    reset(m);
    if (token && !strcmp(token, TOKEN)) return m;
    fail(m, "the model description does not belong to this binary");
    free(m);
    return NULL;
}

static bool no_such_type(Instance *m, size_t count) { return count == 0 || fail(m, "this FMU has no such variables"); }

static bool get_snapshot(Instance *m, void **snapshot) {
    if (!*snapshot && !(*snapshot = malloc(sizeof(Snapshot)))) return fail(m, "out of memory");
    memcpy(*snapshot, &m->now, sizeof(Snapshot));
    return true;
}

static bool copy_snapshot(Instance *m, void *to, const void *from, size_t size) {
    if (!to || !from || size < sizeof(Snapshot)) return fail(m, "this is not a state of this FMU");
    memcpy(to, from, sizeof(Snapshot));
    return true;
}

static bool set_snapshot(Instance *m, const void *snapshot) {
    return copy_snapshot(m, &m->now, snapshot, sizeof(Snapshot)) && restored(m);
}

static bool free_snapshot(void **snapshot) {
    if (snapshot) {
        free(*snapshot);
        *snapshot = NULL;
    }
    return true;
}

static bool read_snapshot(Instance *m, void **snapshot, const void *bytes, size_t size) {
    *snapshot = NULL;
    return get_snapshot(m, snapshot) && copy_snapshot(m, *snapshot, bytes, size);
}
