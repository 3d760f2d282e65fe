/* The hard mode: the map is served as a spline of the GP's mean, projected until it keeps every limit. */
#pragma once
#include "projection.h"
#include "recursion.h"
#include "spline.h"

typedef struct {
    RgpSpline *spline;
    RgpProjection *projection;
    const real *from_weights;
    real *coefficients, *factor;
} RgpHard;

/* Brings the coefficients up to date with the model. */
KERNEL void rgp_certify(const RgpHard *hard, const RgpModel *m) {
    const integer n = m->size;
    for (integer i = 0; i < hard->projection->size - 1; i++) {
        const real *row = hard->from_weights + i * n;
        hard->coefficients[i] = m->prior_mean + dot(row, m->weights, n);
        for (integer j = 0; j < n; j++) hard->factor[i * n + j] = dot(row, m->root + j * n, n);
    }
    rgp_project(hard->projection, hard->coefficients, hard->factor);
    rgp_enforce(hard->projection, hard->coefficients);
}
