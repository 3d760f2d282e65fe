/* One Kalman filter over a model's state and the map. joint.py explains its two stages. */
#pragma once
#include "recursion.h"

typedef struct {
    integer states;
    real *x, *P, *A;
    real *anchor;                       /* the weights that x belongs to */
    real *row, *gain, *next_P, *next_A; /* scratch */
} RgpJoint;

/* Moves the state with the weights, after anything has changed them: x += A dw. */
KERNEL void rgp_follow_weights(RgpJoint *f, const RgpModel *m) {
    add_scaled(f->anchor, -1, m->weights, m->size);
    for (integer i = 0; i < f->states; i++) f->x[i] -= dot(f->A + i * m->size, f->anchor, m->size);
    assign(f->anchor, m->weights, m->size);
}

/* A <- F A + G phi' and P <- F P F' + Q + G G' (what the grid cannot carry), with F = dx+/dx and G = dx+/dz. */
KERNEL void rgp_propagate(RgpJoint *f, const RgpModel *m, const real *F, const real *G, const real *phi,
                          const real *Q) {
    const integer n = m->size, k = f->states;
    real unexplained = rgp_unexplained(m, phi);
    for (integer i = 0; i < k; i++) {
        for (integer j = 0; j < n; j++) f->next_A[i * n + j] = G[i] * phi[j];
        for (integer j = 0; j < k; j++) {
            add_scaled(f->next_A + i * n, F[i * k + j], f->A + j * n, n);
            f->next_P[i * k + j] = dot(F + i * k, f->P + j * k, k);
        }
    }
    assign(f->A, f->next_A, k * n);
    for (integer i = 0; i < k; i++)
        for (integer j = 0; j <= i; j++)
            f->P[i * k + j] = f->P[j * k + i] =
                dot(f->next_P + i * k, F + j * k, k) + Q[i * k + j] + unexplained * G[i] * G[j];
}

/* Takes one measurement of h'x. The map sees it as a sample with the row h'A and the noise h'P h + R. */
KERNEL int rgp_correct(RgpJoint *f, RgpModel *m, const real *h, real innovation, real noise) {
    const integer n = m->size, k = f->states;
    clear(f->row, n);
    for (integer i = 0; i < k; i++) {
        add_scaled(f->row, h[i], f->A + i * n, n);
        f->gain[i] = dot(f->P + i * k, h, k);
    }
    real variance = dot(f->gain, h, k) + noise;
    if (!rgp_observe(m, f->row, innovation, variance)) return 0;
    for (integer i = 0; i < k; i++) {
        f->x[i] += f->gain[i] * innovation / variance;
        add_scaled(f->A + i * n, -f->gain[i] / variance, f->row, n);
        add_scaled(f->P + i * k, -f->gain[i] / variance, f->gain, k);
    }
    rgp_follow_weights(f, m);
    return 1;
}
