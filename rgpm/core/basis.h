/* The features phi(x) of a grid. basis.py derives them. */
#pragma once
#include "kernel.h"

typedef struct {
    real low, high, beta;
    integer rank, nodes;
} RgpAxis;

typedef struct {
    real length_scale, sigma_k;
    integer inputs, size;
    const RgpAxis *axes;
    const real *transforms; /* each axis's rank x nodes matrix, one after the other */
    real *kernel_row;
} RgpBasis;

/* Writes phi(point), or its derivative along an input if `along` is not negative. */
static inline void rgp_features(const RgpBasis *b, const real *point, integer along, real *out) {
    const real *transform = b->transforms;
    integer size = 1;
    out[0] = b->sigma_k;
    for (integer i = 0; i < b->inputs; i++) {
        const RgpAxis *axis = &b->axes[i];
        real x = (point[i] - axis->low) * axis->beta;
        for (integer node = 0; node < axis->nodes; node++) {
            real distance = x - (real)node;
            b->kernel_row[node] = real_exp(REAL(-0.5) * distance * distance / b->length_scale);
            if (i == along) b->kernel_row[node] *= -axis->beta * distance / b->length_scale;
        }
        for (integer block = axis->rank - 1; block >= 0; block--) { /* downwards: block 0 is also the source */
            real factor = dot(transform + block * axis->nodes, b->kernel_row, axis->nodes);
            for (integer j = 0; j < size; j++) out[block * size + j] = factor * out[j];
        }
        size *= axis->rank;
        transform += axis->rank * axis->nodes;
    }
}

KERNEL void rgp_feature_rows(const RgpBasis *b, const real *X, integer rows, integer along, real *out) {
    for (integer i = 0; i < rows; i++) rgp_features(b, X + i * b->inputs, along, out + i * b->size);
}
