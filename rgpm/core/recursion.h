/* The recursive update and the paper's constraint step.
 * The weights' covariance is held as C = T'T, which keeps it symmetric and positive semi-definite whatever the
 * rounding. T is called `root`. */
#pragma once
#include "basis.h"

/* After this many outliers in a row the function is taken to have changed, and samples are accepted again. */
#define RGP_PATIENCE 5
/* For tracking: the squared innovation, over the noise, from which the model errs; and the share by which T then grows. */
#define RGP_ERRS REAL(0.1)
#define RGP_REGROWTH REAL(0.03)

/* The rows of one limit, and how many of them may be applied after a sample. */
typedef struct {
    integer start, stop, cap;
} RgpGroup;

typedef struct {
    RgpBasis *basis;
    real sigma_y, prior_mean, forgetting, outlier_sigma, delta_b, delta_u, r;
    integer worst_first, frozen_residual, size, group_count;
    integer samples, rejected, rejected_in_a_row, pseudo_updates;
    real *weights, *root;
    const real *rows, *bounds;
    const RgpGroup *groups;
    real *excess, *downdates, *square, *phi, *whitened, *gain, *shift; /* scratch */
} RgpModel;

/* The prior variance that the grid cannot carry: sigma_K^2 - J K J'. */
static inline real rgp_unexplained(const RgpModel *m, const real *phi) {
    return at_least(m->basis->sigma_k * m->basis->sigma_k - dot(phi, phi, m->size), 0);
}

/* The function's variance at the point whose features are `phi`. */
static inline real rgp_variance(const RgpModel *m, const real *phi) {
    real variance = rgp_unexplained(m, phi);
    for (integer i = 0; i < m->size; i++) {
        const real part = dot(m->root + i * m->size, phi, m->size);
        variance += part * part;
    }
    return variance;
}

/* Conditions on one measurement of row'w by Potter's update, or returns 0 for an outlier. `gain` is left at g/s.
 *     v = T row     s = v'v + noise     g = T'v     w += g innovation/s     T -= v g'/(s + sqrt(noise s))
 * Once v'v is below `least` times the noise, T shrinks no further. If the model still errs then, T grows along the row,
 * at most back to the prior. So it follows a function that drifts, and yet loses nothing where no samples come. */
static inline int rgp_track(RgpModel *m, const real *row, real innovation, real noise, real least) {
    const integer n = m->size;
    real *v = m->whitened;
    for (integer i = 0; i < n; i++) v[i] = dot(m->root + i * n, row, n);
    const real own = dot(v, v, n), variance = own + noise;
    if (!(innovation * innovation > m->outlier_sigma * m->outlier_sigma * variance)) {
        m->rejected_in_a_row = 0;
    } else if (m->rejected_in_a_row < RGP_PATIENCE) {
        m->rejected_in_a_row++;
        m->rejected++;
        return 0;
    }
    clear(m->gain, n);
    for (integer i = 0; i < n; i++) add_scaled(m->gain, v[i] / variance, m->root + i * n, n);
    real shrink = variance / (variance + real_sqrt(noise * variance));
    if (own < least * noise) {
        int errs = innovation * innovation > RGP_ERRS * noise && own > 0 && own < REAL(0.5) * dot(row, row, n);
        shrink = errs ? -RGP_REGROWTH * variance / own : 0;
    }
    for (integer i = 0; i < n; i++) add_scaled(m->root + i * n, -shrink * v[i], m->gain, n);
    add_scaled(m->weights, innovation, m->gain, n);
    m->samples++;
    return 1;
}

static inline int rgp_observe(RgpModel *m, const real *row, real innovation, real noise) {
    return rgp_track(m, row, innovation, noise, 0);
}

/* Fades the data, not the prior: inv(C) <- f inv(C) + (1 - f) I. The mean stays.
 * With L L' = f I + (1 - f) T T' this is T <- inv(L) T. */
KERNEL void rgp_forget(RgpModel *m) {
    const integer n = m->size;
    real *root = m->root, *lower = m->square, f = m->forgetting;
    if (f >= 1) return;
    for (integer i = 0; i < n; i++)
        for (integer j = 0; j <= i; j++) {
            real entry = (1 - f) * dot(root + i * n, root + j * n, n) - dot(lower + i * n, lower + j * n, j);
            lower[i * n + j] = i == j ? real_sqrt(entry + f) : entry / lower[j * n + j];
        }
    for (integer i = 0; i < n; i++) {
        for (integer j = 0; j < i; j++) add_scaled(root + i * n, -lower[i * n + j], root + j * n, n);
        for (integer j = 0; j < n; j++) root[i * n + j] /= lower[i * n + i];
    }
}

/* The first, or the worst, row that is violated by more than delta_b; -1 if there is none. */
static inline integer rgp_next_violated(const RgpModel *m, const RgpGroup *group) {
    integer found = -1;
    real worst = m->delta_b;
    for (integer j = group->start; j < group->stop; j++)
        if (m->excess[j] > worst) {
            found = j;
            worst = m->excess[j];
            if (!m->worst_first) break;
        }
    return found;
}

/* Applies the violated limits as pseudo-measurements, one after the other, and keeps only the mean.
 *     g = C h/(h'C h + r)     w -= g (h'w - B)     C -= g h'C
 * The work is done on a = T h, where the scratch covariance is I less one rank-one term per update. */
KERNEL void rgp_constrain(RgpModel *m) {
    const integer n = m->size;
    real *a = m->whitened;
    integer done = 0;
    for (integer g = 0; g < m->group_count; g++) {
        const RgpGroup *group = &m->groups[g];
        integer first = done, j;
        for (j = group->start; j < group->stop; j++) m->excess[j] = dot(m->rows + j * n, m->weights, n) - m->bounds[j];
        for (; done - first < group->cap && (j = rgp_next_violated(m, group)) >= 0; done++) {
            real *direction = m->downdates + done * n;
            for (integer i = 0; i < n; i++) direction[i] = a[i] = dot(m->root + i * n, m->rows + j * n, n);
            for (const real *earlier = m->downdates; earlier < direction; earlier += n)
                add_scaled(direction, -dot(earlier, a, n), earlier, n);
            real rounding = 16 * REAL_EPSILON * dot(a, a, n); /* all that is left of a row which repeats another */
            real variance = at_least(dot(a, direction, n), 0) + at_least(m->r, rounding),
                 scale = 1 / real_sqrt(variance);
            real residual = m->excess[j] + m->delta_u + (m->frozen_residual ? 0 : dot(a, m->shift, n));
            add_scaled(m->shift, -residual / variance, direction, n);
            for (integer i = 0; i < n; i++) direction[i] *= scale;
            m->excess[j] = -REAL(INFINITY);
        }
        if (done == first) continue;
        for (integer i = 0; i < n; i++) add_scaled(m->weights, m->shift[i], m->root + i * n, n);
        clear(m->shift, n);
    }
    m->pseudo_updates += done;
}

/* Takes one sample: forget, update, constrain. phi(point) is left in `phi`. Any linear terms follow it there, and
 * are the caller's to set. */
KERNEL int rgp_learn(RgpModel *m, const real *point, real y) {
    rgp_features(m->basis, point, -1, m->phi);
    rgp_forget(m);
    real innovation = y - m->prior_mean - dot(m->phi, m->weights, m->size);
    if (!rgp_observe(m, m->phi, innovation, rgp_unexplained(m, m->phi) + m->sigma_y * m->sigma_y)) return 0;
    rgp_constrain(m);
    return 1;
}

KERNEL integer rgp_learn_rows(RgpModel *m, const real *X, const real *y, integer rows) {
    integer accepted = 0;
    for (integer i = 0; i < rows; i++) accepted += rgp_learn(m, X + i * m->basis->inputs, y[i]);
    return accepted;
}
