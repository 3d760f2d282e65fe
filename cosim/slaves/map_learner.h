/* A learner of a map with several inputs. */
#pragma once
#include "served_map.h"

#define MAP_MOST_INPUTS 12

typedef struct {
    real x[MAP_MOST_INPUTS], target, gate, learn, pause;
    real value, shift, samples;
    real dt, average, lag[MAP_MOST_INPUTS];
    real started, count, sum_target, sum[MAP_MOST_INPUTS], point[MAP_MOST_INPUTS], lagged[MAP_MOST_INPUTS];
    Served *served;
} MapLearner;

KERNEL void map_learner_output(MapLearner *s) {
    for (integer i = 0; i < s->served->model->basis->inputs; i++) {
        real before = s->started ? finite_or(s->lagged[i], s->x[i]) : s->x[i];
        s->point[i] = finite_or(plain_lagged(before, s->x[i], s->lag[i], s->dt), before);
    }
    s->value = served_at(s->served, s->point);
    s->shift = s->served->shift;
    s->samples = (real)s->served->model->samples;
}

/* A sample outside the map's ranges is left out: it would teach the edge a value from beyond it. */
KERNEL void map_learner_advance(MapLearner *s) {
    const RgpBasis *basis = s->served->model->basis;
    int usable = is_on(s->learn) && is_on(s->gate) && is_off(s->pause) && isfinite(s->target);
    for (integer i = 0; i < basis->inputs; i++)
        usable &= s->x[i] >= basis->axes[i].low && s->x[i] <= basis->axes[i].high;
    assign(s->lagged, s->point, basis->inputs);
    s->served->shift = 0;
    s->started = 1;
    if (usable) {
        s->count += 1;
        s->sum_target += s->target;
        add_scaled(s->sum, 1, s->point, basis->inputs);
        if ((s->count + REAL(0.5)) * s->dt < s->average) return;
        for (integer i = 0; i < basis->inputs; i++) s->sum[i] /= s->count;
        if (rgp_learn(s->served->model, s->sum, s->sum_target / s->count)) served_publish(s->served);
    }
    s->count = s->sum_target = 0;
    clear(s->sum, basis->inputs);
}
