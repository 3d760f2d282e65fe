/* Moves spline coefficients to the nearest ones that keep every limit. projection.py explains the form. */
#pragma once
#include "kernel.h"

#define RGP_MOST_ROUNDS 750
#define RGP_SLACK REAL(1e-6) /* share of a difference's variance that it may keep; makes the dual positive definite */
#define RGP_TOLERANCE REAL(1e-4) /* in standard deviations, or as a share of the worst violation */

/* c[upper] - c[lower] <= gap. The last coefficient is always 0, so that a bound is a difference too. */
typedef struct {
    integer upper, lower;
    real gap;
} RgpEdge;

typedef struct {
    integer size, rank, edge_count, most_active;
    const RgpEdge *edges;
    const real *lowest, *highest;
    real *start, *z, *spread, *rows, *lower, *violation, *multiplier, *trial; /* scratch */
    integer *member, *active;                                                 /* scratch */
} RgpProjection;

/* Lowers (or raises) coefficients as little as the differences demand, by Bellman-Ford. Bounds are ignored. */
KERNEL int rgp_relax(real *c, integer size, const RgpEdge *edges, integer count, int downwards) {
    for (integer sweep = 0; sweep <= size; sweep++) {
        int settled = 1;
        for (integer k = 0; k < count; k++) {
            const RgpEdge *e = &edges[sweep % 2 ? k : count - 1 - k];
            if (e->upper == size - 1 || e->lower == size - 1) continue;
            if (downwards && c[e->upper] > c[e->lower] + e->gap) {
                c[e->upper] = c[e->lower] + e->gap;
                settled = 0;
            } else if (!downwards && c[e->lower] < c[e->upper] - e->gap) {
                c[e->lower] = c[e->upper] - e->gap;
                settled = 0;
            }
        }
        if (settled) return 1;
    }
    return 0;
}

/* Makes c keep every limit: the mean of its two feasible envelopes, held inside the corridor.
 * Solutions of difference constraints are closed under mean, minimum and maximum, so the result is one too. */
KERNEL void rgp_enforce(const RgpProjection *p, real *c) {
    assign(p->start, c, p->size);
    rgp_relax(p->start, p->size, p->edges, p->edge_count, 1);
    rgp_relax(c, p->size, p->edges, p->edge_count, 0);
    for (integer i = 0; i < p->size - 1; i++)
        c[i] = clamped(REAL(0.5) * (c[i] + p->start[i]), p->lowest[i], p->highest[i]);
}

static inline real *rgp_lower_row(const RgpProjection *p, integer i) { return p->lower + i * (i + 1) / 2; }

static inline void rgp_extend_cholesky(const RgpProjection *p, integer k) {
    real *row = rgp_lower_row(p, k);
    for (integer j = 0; j <= k; j++) {
        const real *other = rgp_lower_row(p, j);
        real entry = dot(p->rows + k * p->rank, p->rows + j * p->rank, p->rank) - dot(row, other, j);
        row[j] = j == k ? real_sqrt(at_least(entry, 0) + RGP_SLACK) : entry / other[j];
    }
}

/* Solves for the active set's multipliers, dropping those that would turn negative. Returns how many are left. */
static inline integer rgp_settle_active(const RgpProjection *p, integer count) {
    for (;; count--) {
        integer leaving = -1, i;
        real share = 1, *trial = p->trial, *multiplier = p->multiplier;
        for (i = 0; i < count; i++)
            trial[i] = (p->violation[i] - dot(rgp_lower_row(p, i), trial, i)) / rgp_lower_row(p, i)[i];
        for (i = count - 1; i >= 0; i--) {
            trial[i] /= rgp_lower_row(p, i)[i];
            add_scaled(trial, -trial[i], rgp_lower_row(p, i), i);
        }
        for (i = 0; i < count; i++)
            if (trial[i] < 0 && multiplier[i] < share * (multiplier[i] - trial[i])) {
                leaving = i;
                share = multiplier[i] / (multiplier[i] - trial[i]);
            }
        for (i = 0; i < count; i++) multiplier[i] += share * (trial[i] - multiplier[i]);
        if (leaving < 0) return count;
        p->active[p->member[leaving]] = 0;
        for (i = leaving; i < count - 1; i++) {
            assign(p->rows + i * p->rank, p->rows + (i + 1) * p->rank, p->rank);
            p->member[i] = p->member[i + 1];
            p->violation[i] = p->violation[i + 1];
            multiplier[i] = multiplier[i + 1];
            rgp_extend_cholesky(p, i);
        }
    }
}

/* Replaces c by c + F z with the smallest |z| that keeps the differences, where F F' is c's covariance.
 * With rows G = D F scaled to length 1 and violations d, the dual is min l'(G G' + eI)l/2 - d'l over l >= 0, and
 * z = -G'l. It is solved by Lawson and Hanson's active-set method, within a fixed number of rounds. */
KERNEL void rgp_project(const RgpProjection *p, real *c, const real *factor) {
    const integer rank = p->rank;
    integer count = 0;
    real tolerance = RGP_TOLERANCE;
    assign(p->start, c, p->size);
    for (integer k = 0; k < p->edge_count; k++) {
        assign(p->z, factor + p->edges[k].upper * rank, rank);
        add_scaled(p->z, -1, factor + p->edges[k].lower * rank, rank);
        p->spread[k] = real_sqrt(dot(p->z, p->z, rank));
        p->active[k] = 0;
    }
    for (int turn = 0; turn < RGP_MOST_ROUNDS; turn++) {
        integer chosen = -1;
        real worst = tolerance;
        for (integer k = 0; k < p->edge_count; k++) {
            real excess = c[p->edges[k].upper] - c[p->edges[k].lower] - p->edges[k].gap;
            if (!p->active[k] && p->spread[k] > 0 && excess > worst * p->spread[k]) {
                chosen = k;
                worst = excess / p->spread[k];
            }
        }
        if (chosen < 0 || count == p->most_active) return;
        if (turn == 0) tolerance *= at_least(worst, 1);
        const RgpEdge *e = &p->edges[chosen];
        for (integer j = 0; j < rank; j++)
            p->rows[count * rank + j] = (factor[e->upper * rank + j] - factor[e->lower * rank + j]) / p->spread[chosen];
        p->violation[count] = (p->start[e->upper] - p->start[e->lower] - e->gap) / p->spread[chosen];
        p->member[count] = chosen;
        p->multiplier[count] = 0;
        p->active[chosen] = 1;
        rgp_extend_cholesky(p, count);
        count = rgp_settle_active(p, count + 1);
        clear(p->z, rank);
        for (integer i = 0; i < count; i++) add_scaled(p->z, -p->multiplier[i], p->rows + i * rank, rank);
        for (integer i = 0; i < p->size; i++) c[i] = p->start[i] + dot(factor + i * rank, p->z, rank);
    }
}
