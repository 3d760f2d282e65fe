/* The features phi(x) of a grid. basis.py derives them. */
#pragma once
#include "kernel.h"

typedef struct {
    double low, high, beta;
    int64_t rank, nodes;
} RgpAxis;

typedef struct {
    double length_scale, sigma_k;
    int64_t inputs, size;
    const RgpAxis *axes;
    const double *transforms; /* each axis's rank x nodes matrix, one after the other */
    double *kernel_row;
} RgpBasis;

/* Writes phi(point), or its derivative along an input if `along` is not negative. */
static inline void rgp_features(const RgpBasis *b, const double *point, int64_t along, double *out) {
    const double *transform = b->transforms;
    int64_t size = 1;
    out[0] = b->sigma_k;
    for (int64_t i = 0; i < b->inputs; i++) {
        const RgpAxis *axis = &b->axes[i];
        double x = (point[i] - axis->low) * axis->beta;
        for (int64_t node = 0; node < axis->nodes; node++) {
            double distance = x - (double)node;
            b->kernel_row[node] = exp(-0.5 * distance * distance / b->length_scale);
            if (i == along) b->kernel_row[node] *= -axis->beta * distance / b->length_scale;
        }
        for (int64_t block = axis->rank - 1; block >= 0; block--) { /* downwards: block 0 is also the source */
            double factor = dot(transform + block * axis->nodes, b->kernel_row, axis->nodes);
            for (int64_t j = 0; j < size; j++) out[block * size + j] = factor * out[j];
        }
        size *= axis->rank;
        transform += axis->rank * axis->nodes;
    }
}

KERNEL void rgp_feature_rows(const RgpBasis *b, const double *X, int64_t rows, int64_t along, double *out) {
    for (int64_t i = 0; i < rows; i++) rgp_features(b, X + i * b->inputs, along, out + i * b->size);
}
