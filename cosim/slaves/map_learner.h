/* The learner: a map that is served at the point `x`. It is trained there too, except along an input that is marked as
 * `controlled`. For that one `x` is the set-point, and the sample lies at `measured`. */
#pragma once
#include "served_map.h"

#define MAP_MOST_INPUTS 12

typedef struct {
    real x[MAP_MOST_INPUTS], measured[MAP_MOST_INPUTS], target, gate, learn, pause;
    real value, shift, samples;
    real dt, average, clip_sigma, lag[MAP_MOST_INPUTS], controlled[MAP_MOST_INPUTS], learns_outside;
    real started, point[MAP_MOST_INPUTS], lagged[MAP_MOST_INPUTS]; /* x after its lag, in this cycle and the last */
    real count, sum_target, sum[MAP_MOST_INPUTS];                  /* the cycles that the next sample averages */
    real offered, left_out; /* cycles in which it was to learn, and those with an open gate and x outside the ranges */
    Served *served;
    real *plain; /* null, or the weights of a plain RGP on the same samples */
} MapLearner;

KERNEL void map_learner_output(MapLearner *s) {
    for (integer i = 0; i < s->served->model->basis->inputs; i++) {
        real before = s->started ? finite_or(s->lagged[i], s->x[i]) : s->x[i];
        s->point[i] = finite_or(s->lag[i] > 0 ? plain_lagged(before, s->x[i], s->lag[i], s->dt) : s->x[i], before);
    }
    s->value = served_at(s->served, s->point);
    s->shift = s->served->shift;
    s->samples = (real)s->served->model->samples;
}

/* Tells whether this cycle teaches. One outside the ranges would teach the edge a value from beyond it. The set-point
 * decides that, so that noise around one on the edge is not cut off on one side. */
static inline int map_learner_accepts(MapLearner *s) {
    const RgpBasis *basis = s->served->model->basis;
    int inside = 1;
    if (!(is_on(s->learn) && is_off(s->pause) && isfinite(s->target))) return 0;
    s->offered += 1;
    if (!is_on(s->gate)) return 0;
    for (integer i = 0; i < basis->inputs; i++) {
        if (!isfinite(s->x[i] + s->measured[i])) return 0;
        inside &= s->x[i] >= basis->axes[i].low && s->x[i] <= basis->axes[i].high;
    }
    if (inside || is_on(s->learns_outside)) return 1;
    s->left_out += 1;
    return 0;
}

/* A valve that sticks can leave the error small while the command runs away, and no gate sees that. So a sample that is
 * far off counts as noisier (Huber's weight): it pulls no harder than one at `clip_sigma`, and makes the map less sure
 * than that would. Since none is rejected, the map still follows a plant that has changed. Returns its sigma_y. */
static inline real map_learner_noise(const MapLearner *s, const real *sample, real target) {
    RgpModel *m = s->served->model;
    rgp_features(m->basis, sample, -1, m->phi);
    for (integer i = 0; i < m->size; i++) m->whitened[i] = dot(m->root + i * m->size, m->phi, m->size);
    real variance = dot(m->whitened, m->whitened, m->size) + rgp_unexplained(m, m->phi) + m->sigma_y * m->sigma_y;
    real off = real_fabs(target - m->prior_mean - dot(m->phi, m->weights, m->size)) / real_sqrt(variance);
    return real_sqrt(m->sigma_y * m->sigma_y + variance * at_least(off / s->clip_sigma - 1, 0));
}

static inline void map_learner_take(MapLearner *s, const real *sample, real target) {
    RgpModel *m = s->served->model;
    const real usual = m->sigma_y;
    if (s->clip_sigma > 0) m->sigma_y = map_learner_noise(s, sample, target);
    const int is_taken = rgp_learn(m, sample, target);
    m->sigma_y = usual;
    if (!is_taken) return;
    /* RGP has the same covariance, and so the same gain: its mean comes almost free. */
    if (s->plain) add_scaled(s->plain, target - m->prior_mean - dot(m->phi, s->plain, m->size), m->gain, m->size);
    served_publish(s->served);
}

KERNEL void map_learner_advance(MapLearner *s) {
    const integer inputs = s->served->model->basis->inputs;
    assign(s->lagged, s->point, inputs);
    s->served->shift = 0;
    s->started = 1;
    if (map_learner_accepts(s)) {
        s->count += 1;
        s->sum_target += s->target;
        for (integer i = 0; i < inputs; i++) s->sum[i] += is_on(s->controlled[i]) ? s->measured[i] : s->point[i];
        if ((s->count + REAL(0.5)) * s->dt < s->average) return;
        for (integer i = 0; i < inputs; i++) s->sum[i] /= s->count;
        map_learner_take(s, s->sum, s->sum_target / s->count);
    }
    s->count = s->sum_target = 0;
    clear(s->sum, inputs);
}
