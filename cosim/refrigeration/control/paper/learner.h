/* The paper's learner. */
#pragma once
#include "served_map.h"

typedef struct {
    real u_C, y2_d, y2, learn, target, gate;
    real alpha, shift, samples;
    real dt, average, count, sum_u_C, sum_y2, sum_target;
    Served *served;
    real *plain; /* the weights of a plain RGP on the same samples */
} Learner;

KERNEL void learner_output(Learner *s) {
    const real point[2] = {s->u_C, s->y2_d};
    s->alpha = served_at(s->served, point);
    s->shift = s->served->shift;
    s->samples = (real)s->served->model->samples;
}

KERNEL void learner_advance(Learner *s) {
    RgpModel *m = s->served->model;
    s->served->shift = 0;
    if (is_on(s->learn) && is_on(s->gate) && isfinite(s->u_C + s->y2 + s->target)) {
        s->count += 1;
        s->sum_u_C += s->u_C;
        s->sum_y2 += s->y2;
        s->sum_target += s->target;
        if ((s->count + REAL(0.5)) * s->dt < s->average) return;
        const real sample[2] = {s->sum_u_C / s->count, s->sum_y2 / s->count}, target = s->sum_target / s->count;
        if (rgp_learn(m, sample, target)) {
            /* RGP has the same covariance, and so the same gain: its mean comes almost free. */
            add_scaled(s->plain, target - m->prior_mean - dot(m->phi, s->plain, m->size), m->gain, m->size);
            served_publish(s->served);
        }
    }
    s->count = s->sum_u_C = s->sum_y2 = s->sum_target = 0;
}
