/* What all learners share: an RGPm that is evaluated at a point, and served anew after it has learned. */
#pragma once
#include "hard.h"

typedef struct {
    RgpModel *model;
    RgpHard *hard; /* null unless in hard mode */
    real *weights, *at, *phi;
    real value, shift, low, high;
} Served;

static inline real served_evaluate(const Served *s) {
    if (s->hard) return clamped(rgp_spline(s->hard->spline, s->hard->coefficients, s->at, -1), s->low, s->high);
    return s->model->prior_mean + dot(s->phi, s->weights, s->model->size);
}

/* The map holds its edge's value outside. Returns whether the point has moved. */
static inline int served_place(Served *s, const real *point) {
    const RgpBasis *basis = s->model->basis;
    int moved = isnan(s->value);
    for (integer i = 0; i < basis->inputs; i++) {
        real x = isfinite(point[i]) ? clamped(point[i], basis->axes[i].low, basis->axes[i].high) : s->at[i];
        moved |= x != s->at[i];
        s->at[i] = x;
    }
    if (moved && !s->hard) rgp_features(basis, s->at, -1, s->phi);
    return moved;
}

static inline real served_at(Served *s, const real *point) {
    if (served_place(s, point)) s->value = served_evaluate(s);
    return s->value;
}

/* Serves what has been learned, and notes by how much that moves the output. */
static inline void served_publish(Served *s) {
    assign(s->weights, s->model->weights, s->model->size);
    if (s->hard) rgp_certify(s->hard, s->model);
    if (isnan(s->value)) return;
    real value = served_evaluate(s);
    s->shift = value - s->value;
    s->value = value;
}
