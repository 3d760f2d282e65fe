/* Cubic B-splines on even, clamped knots. */
#pragma once
#include "kernel.h"

#define RGP_ORDER 4

typedef struct {
    double low, high;
    int64_t cells;
} RgpSpan;

typedef struct {
    int64_t inputs;
    const RgpSpan *spans;
    double *pieces; /* scratch: four values for each input */
    int64_t *first; /* scratch: one index for each input */
} RgpSpline;

/* Writes the four basis functions that are not zero at `value`, or their slopes; returns the first one's index.
 * This is the Cox-de Boor recurrence. Outside the range the value is the edge's, and the slope is zero. */
static inline int64_t rgp_pieces(const RgpSpan *span, double value, int slope, double *out) {
    double cells = (double)span->cells, scale = cells / (span->high - span->low);
    double x = clamped((value - span->low) * scale, 0, cells), cell = x < cells - 1 ? floor(x) : cells - 1;
    out[0] = !slope || (span->low <= value && value <= span->high);
    for (int degree = 1; degree < RGP_ORDER; degree++) {
        double carried = 0;
        for (int j = 0; j < degree; j++) {
            double left = at_least(cell + j + 1 - degree, 0), right = at_most(cell + j + 1, cells);
            double share = out[j] / (right - left);
            int differentiate = slope && degree == RGP_ORDER - 1;
            out[j] = differentiate ? carried - degree * scale * share : carried + (right - x) * share;
            carried = differentiate ? degree * scale * share : (x - left) * share;
        }
        out[degree] = carried;
    }
    return (int64_t)cell;
}

KERNEL void rgp_spline_design(const RgpSpan *span, const double *values, int64_t rows, int slope, double *out) {
    double pieces[RGP_ORDER];
    for (int64_t i = 0; i < rows; i++) {
        int64_t first = rgp_pieces(span, values[i], slope, pieces);
        assign(out + i * (span->cells + RGP_ORDER - 1) + first, pieces, RGP_ORDER);
    }
}

/* The tensor-product spline at a point, or its slope if `along` is not negative. */
static inline double rgp_spline(const RgpSpline *s, const double *coefficients, const double *point, int64_t along) {
    int64_t corners = 1;
    double total = 0, anchor = 0; /* summing differences from one coefficient keeps a flat stretch exactly flat */
    for (int64_t i = 0; i < s->inputs; i++, corners *= RGP_ORDER)
        s->first[i] = rgp_pieces(&s->spans[i], point[i], i == along, s->pieces + i * RGP_ORDER);
    for (int64_t corner = 0; corner < corners; corner++) {
        double weight = 1;
        int64_t index = 0, stride = 1, rest = corner;
        for (int64_t i = 0; i < s->inputs; i++, rest /= RGP_ORDER) {
            weight *= s->pieces[i * RGP_ORDER + rest % RGP_ORDER];
            index += (s->first[i] + rest % RGP_ORDER) * stride;
            stride *= s->spans[i].cells + RGP_ORDER - 1;
        }
        if (corner == 0) anchor = coefficients[index];
        total += weight * (coefficients[index] - anchor);
    }
    return along >= 0 ? total : anchor + total;
}

KERNEL void rgp_spline_rows(const RgpSpline *s, const double *c, const double *X, int64_t rows, int64_t along,
                            double *out) {
    for (int64_t i = 0; i < rows; i++) out[i] = rgp_spline(s, c, X + i * s->inputs, along);
}
