/* The recursive update and the paper's constraint step.
 * The weights' covariance is held as C = T'T, which keeps it symmetric and positive semi-definite whatever the
 * rounding. T is called `root`. */
#pragma once
#include "basis.h"

/* After this many outliers in a row the function is taken to have changed, and samples are accepted again. */
#define RGP_PATIENCE 5
/* For tracking: the squared innovation, over the noise, from which the model errs; and the share by which T then grows. */
#define RGP_ERRS 0.1
#define RGP_REGROWTH 0.03

/* The rows of one limit, and how many of them may be applied after a sample. */
typedef struct {
    int64_t start, stop, cap;
} RgpGroup;

typedef struct {
    RgpBasis *basis;
    double sigma_y, prior_mean, forgetting, outlier_sigma, delta_b, delta_u, r;
    int64_t worst_first, frozen_residual, size, group_count;
    int64_t samples, rejected, rejected_in_a_row, pseudo_updates;
    double *weights, *root;
    const double *rows, *bounds;
    const RgpGroup *groups;
    double *excess, *downdates, *square, *phi, *whitened, *gain, *shift; /* scratch */
} RgpModel;

/* The prior variance that the grid cannot carry: sigma_K^2 - J K J'. */
static inline double rgp_unexplained(const RgpModel *m, const double *phi) {
    return at_least(m->basis->sigma_k * m->basis->sigma_k - dot(phi, phi, m->size), 0);
}

/* Conditions on one measurement of row'w by Potter's update, or returns 0 for an outlier. `gain` is left at g/s.
 *     v = T row     s = v'v + noise     g = T'v     w += g innovation/s     T -= v g'/(s + sqrt(noise s))
 * Once v'v is below `floor` times the noise, T shrinks no further. If the model still errs then, T grows along the row,
 * at most back to the prior. So it follows a function that drifts, and yet loses nothing where no samples come. */
static inline int rgp_track(RgpModel *m, const double *row, double innovation, double noise, double floor) {
    const int64_t n = m->size;
    double *v = m->whitened;
    for (int64_t i = 0; i < n; i++) v[i] = dot(m->root + i * n, row, n);
    const double own = dot(v, v, n), variance = own + noise;
    if (!(innovation * innovation > m->outlier_sigma * m->outlier_sigma * variance)) {
        m->rejected_in_a_row = 0;
    } else if (m->rejected_in_a_row < RGP_PATIENCE) {
        m->rejected_in_a_row++;
        m->rejected++;
        return 0;
    }
    clear(m->gain, n);
    for (int64_t i = 0; i < n; i++) add_scaled(m->gain, v[i] / variance, m->root + i * n, n);
    double shrink = variance / (variance + sqrt(noise * variance));
    if (own < floor * noise) {
        int errs = innovation * innovation > RGP_ERRS * noise && own > 0 && own < 0.5 * dot(row, row, n);
        shrink = errs ? -RGP_REGROWTH * variance / own : 0;
    }
    for (int64_t i = 0; i < n; i++) add_scaled(m->root + i * n, -shrink * v[i], m->gain, n);
    add_scaled(m->weights, innovation, m->gain, n);
    m->samples++;
    return 1;
}

static inline int rgp_observe(RgpModel *m, const double *row, double innovation, double noise) {
    return rgp_track(m, row, innovation, noise, 0);
}

/* Fades the data, not the prior: inv(C) <- f inv(C) + (1 - f) I. The mean stays.
 * With L L' = f I + (1 - f) T T' this is T <- inv(L) T. */
KERNEL void rgp_forget(RgpModel *m) {
    const int64_t n = m->size;
    double *root = m->root, *lower = m->square, f = m->forgetting;
    if (f >= 1) return;
    for (int64_t i = 0; i < n; i++)
        for (int64_t j = 0; j <= i; j++) {
            double entry = (1 - f) * dot(root + i * n, root + j * n, n) - dot(lower + i * n, lower + j * n, j);
            lower[i * n + j] = i == j ? sqrt(entry + f) : entry / lower[j * n + j];
        }
    for (int64_t i = 0; i < n; i++) {
        for (int64_t j = 0; j < i; j++) add_scaled(root + i * n, -lower[i * n + j], root + j * n, n);
        for (int64_t j = 0; j < n; j++) root[i * n + j] /= lower[i * n + i];
    }
}

/* The first, or the worst, row that is violated by more than delta_b; -1 if there is none. */
static inline int64_t rgp_next_violated(const RgpModel *m, const RgpGroup *group) {
    int64_t found = -1;
    double worst = m->delta_b;
    for (int64_t j = group->start; j < group->stop; j++)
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
    const int64_t n = m->size;
    double *a = m->whitened;
    int64_t done = 0;
    for (int64_t g = 0; g < m->group_count; g++) {
        const RgpGroup *group = &m->groups[g];
        int64_t first = done, j;
        for (j = group->start; j < group->stop; j++) m->excess[j] = dot(m->rows + j * n, m->weights, n) - m->bounds[j];
        for (; done - first < group->cap && (j = rgp_next_violated(m, group)) >= 0; done++) {
            double *direction = m->downdates + done * n;
            for (int64_t i = 0; i < n; i++) direction[i] = a[i] = dot(m->root + i * n, m->rows + j * n, n);
            for (const double *earlier = m->downdates; earlier < direction; earlier += n)
                add_scaled(direction, -dot(earlier, a, n), earlier, n);
            double rounding = 16 * DBL_EPSILON * dot(a, a, n); /* all that is left of a row which repeats another */
            double variance = at_least(dot(a, direction, n), 0) + at_least(m->r, rounding), scale = 1 / sqrt(variance);
            double residual = m->excess[j] + m->delta_u + (m->frozen_residual ? 0 : dot(a, m->shift, n));
            add_scaled(m->shift, -residual / variance, direction, n);
            for (int64_t i = 0; i < n; i++) direction[i] *= scale;
            m->excess[j] = -INFINITY;
        }
        if (done == first) continue;
        for (int64_t i = 0; i < n; i++) add_scaled(m->weights, m->shift[i], m->root + i * n, n);
        clear(m->shift, n);
    }
    m->pseudo_updates += done;
}

/* Takes one sample: forget, update, constrain. phi(point) is left in `phi`. Any linear terms follow it there, and
 * are the caller's to set. */
KERNEL int rgp_learn(RgpModel *m, const double *point, double y) {
    rgp_features(m->basis, point, -1, m->phi);
    rgp_forget(m);
    double innovation = y - m->prior_mean - dot(m->phi, m->weights, m->size);
    if (!rgp_observe(m, m->phi, innovation, rgp_unexplained(m, m->phi) + m->sigma_y * m->sigma_y)) return 0;
    rgp_constrain(m);
    return 1;
}

KERNEL int64_t rgp_learn_rows(RgpModel *m, const double *X, const double *y, int64_t rows) {
    int64_t accepted = 0;
    for (int64_t i = 0; i < rows; i++) accepted += rgp_learn(m, X + i * m->basis->inputs, y[i]);
    return accepted;
}
