/* A joint Kalman filter over the map and two states: the true superheat, and the lagging sensor's reading. */
#pragma once
#include "joint.h"
#include "served_map.h"

/* The superheat's variance, in (kJ/kg)^2, when the filter starts or resumes. */
#define UNKNOWN_SUPERHEAT REAL(100.0)

typedef struct {
    real u_C, y2_d, y2, learn, drift, sensitivity;
    real alpha, shift, samples;
    real dt, noise, model_error, sensor_lag, interval, tracking, count;
    Served *served;
    RgpJoint *filter;
} JointLearner;

static inline void joint_learner_predict(JointLearner *s, RgpJoint *f, RgpModel *m) {
    const real point[2] = {s->u_C, f->x[0]}, follows = lag_share(s->dt, s->sensor_lag);
    const real F[4] = {1, 0, follows, 1 - follows};
    const real G[2] = {s->dt * s->sensitivity, follows * s->dt * s->sensitivity};
    /* `model_error` is the error of alpha, averaged over one second, that the model's other faults amount to. */
    const real q = s->model_error * s->model_error / s->dt;
    const real Q[4] = {q * G[0] * G[0], q * G[0] * G[1], q * G[0] * G[1], q * G[1] * G[1]};
    rgp_features(m->basis, point, -1, m->phi);
    f->x[0] += s->dt * (s->drift + s->sensitivity * (m->prior_mean + dot(m->phi, m->weights, m->size)));
    f->x[1] += follows * (f->x[0] - f->x[1]);
    rgp_propagate(f, m, F, G, m->phi, Q);
}

KERNEL void joint_learner_output(JointLearner *s) {
    const real point[2] = {s->u_C, s->y2_d};
    s->alpha = served_at(s->served, point);
    s->shift = s->served->shift;
    s->samples = (real)s->served->model->samples;
}

KERNEL void joint_learner_advance(JointLearner *s) {
    RgpJoint *f = s->filter;
    RgpModel *m = s->served->model;
    const real reading[2] = {0, 1};
    int usable = is_on(s->learn) && isfinite(s->u_C + s->y2 + s->drift + s->sensitivity);
    s->served->shift = 0;
    if (usable && !s->tracking) {
        f->x[0] = f->x[1] = s->y2;
        f->P[0] = f->P[3] = UNKNOWN_SUPERHEAT;
        f->P[1] = f->P[2] = 0;
        clear(f->A, 2 * m->size);
    }
    if (usable) {
        rgp_correct(f, m, reading, s->y2 - f->x[1], s->noise * s->noise);
        joint_learner_predict(s, f, m);
        s->count += 1;
    }
    s->tracking = usable;
    if (s->count > 0 && (!usable || (s->count + REAL(0.5)) * s->dt >= s->interval)) {
        rgp_forget(m);
        rgp_constrain(m);
        rgp_follow_weights(f, m);
        served_publish(s->served);
        s->count = 0;
    }
}
