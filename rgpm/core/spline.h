/* Cubic B-splines on even, clamped knots. */
#pragma once
#include "kernel.h"

#define RGP_ORDER 4

typedef struct {
    real low, high;
    integer cells;
} RgpSpan;

typedef struct {
    integer inputs;
    const RgpSpan *spans;
    real *pieces;   /* scratch: four values for each input */
    integer *first; /* scratch: one index for each input */
} RgpSpline;

/* Writes the four basis functions that are not zero at `value`, or their slopes; returns the first one's index.
 * This is the Cox-de Boor recurrence. Outside the range the value is the edge's, and the slope is zero. */
static inline integer rgp_pieces(const RgpSpan *span, real value, int slope, real *out) {
    real cells = (real)span->cells, scale = cells / (span->high - span->low);
    real x = clamped((value - span->low) * scale, 0, cells), cell = x < cells - 1 ? real_floor(x) : cells - 1;
    out[0] = !slope || (span->low <= value && value <= span->high);
    for (int degree = 1; degree < RGP_ORDER; degree++) {
        real from_left = 0;
        for (int j = 0; j < degree; j++) {
            real left = at_least(cell + j + 1 - degree, 0), right = at_most(cell + j + 1, cells);
            real share = out[j] / (right - left);
            int differentiate = slope && degree == RGP_ORDER - 1;
            out[j] = differentiate ? from_left - degree * scale * share : from_left + (right - x) * share;
            from_left = differentiate ? degree * scale * share : (x - left) * share;
        }
        out[degree] = from_left;
    }
    return (integer)cell;
}

KERNEL void rgp_spline_design(const RgpSpan *span, const real *values, integer rows, int slope, real *out) {
    real pieces[RGP_ORDER];
    for (integer i = 0; i < rows; i++) {
        integer first = rgp_pieces(span, values[i], slope, pieces);
        assign(out + i * (span->cells + RGP_ORDER - 1) + first, pieces, RGP_ORDER);
    }
}

/* The tensor-product spline at a point, or its slope if `along` is not negative. */
static inline real rgp_spline(const RgpSpline *s, const real *coefficients, const real *point, integer along) {
    integer corners = 1;
    real total = 0, anchor = 0; /* summing differences from one coefficient keeps a flat stretch exactly flat */
    for (integer i = 0; i < s->inputs; i++, corners *= RGP_ORDER)
        s->first[i] = rgp_pieces(&s->spans[i], point[i], i == along, s->pieces + i * RGP_ORDER);
    for (integer corner = 0; corner < corners; corner++) {
        real weight = 1;
        integer index = 0, stride = 1, rest = corner;
        for (integer i = 0; i < s->inputs; i++, rest /= RGP_ORDER) {
            weight *= s->pieces[i * RGP_ORDER + rest % RGP_ORDER];
            index += (s->first[i] + rest % RGP_ORDER) * stride;
            stride *= s->spans[i].cells + RGP_ORDER - 1;
        }
        if (corner == 0) anchor = coefficients[index];
        total += weight * (coefficients[index] - anchor);
    }
    return along >= 0 ? total : anchor + total;
}

KERNEL void rgp_spline_rows(const RgpSpline *s, const real *c, const real *X, integer rows, integer along, real *out) {
    for (integer i = 0; i < rows; i++) out[i] = rgp_spline(s, c, X + i * s->inputs, along);
}
