/* Identifies how the superheat answers the logarithm of the opening, and how far the thermometer lags behind it:
 *
 *     superheat = −rate · exp(−s delay/2) / ((s + 1/response_time) (1 + s delay/2)) · ln opening
 *     T_out     = (dew point + superheat) / (1 + s lead · sensor_lag)
 *
 * An episode is a record of a calm machine, in which a small probe moves the valve. A search fits the model to it, and
 * the estimate moves towards that fit by as much as the episode can tell. A record in which the superheat hardly moved
 * tells nothing: it may be a fault, or a flat stretch of the plant. */
#pragma once
#include "kernel.h"

#define EPISODE_BINS 64
/* s of a bin, in a long episode and in a short one. */
#define EPISODE_LONG_BIN REAL(4.0)
#define EPISODE_SHORT_BIN REAL(1.0)
/* The probe closes the valve by this logarithm, in the bins whose bit is set. Its pulses are long and short. */
#define EPISODE_PROBE REAL(0.05)
#define EPISODE_PATTERN UINT64_C(0x00C007FFE1C01FFC)
/* The search has this many rounds, and tries this many candidates in a second. */
#define EPISODE_ROUNDS 40
#define EPISODE_PACE 30
/* How much a bin counts in that search, against the estimate so far. */
#define EPISODE_EVIDENCE REAL(1.3)
/* A record hardly tells the thermometer's lag from the machine's own. So the lag stays at its guess, unless the cost
 * falls by this much for each unit of its logarithm. Fits err on the short side, so shorter needs a quarter more. */
#define EPISODE_ANCHOR REAL(40.0)
/* A poor fit says that the machine was not linear. Its doubt is this many times the share of variance left over. */
#define EPISODE_DISTRUST REAL(5.0)
/* The logarithm of a machine's gain scatters by this much from one operating point to another. */
#define RESPONSE_SCATTER REAL(0.2)
/* The doubt about a machine of which nothing is known, and the s of lag that are guessed for its thermometer. */
#define RESPONSE_MOST_DOUBT REAL(0.6)
#define RESPONSE_GUESSED_LAG 8

typedef struct {
    real rate, delay, response_time; /* K/s for each unit of ln opening; s; s */
    real lead, longest;              /* the thermometers' lags, over their guesses; a start's bound on that, or 0 */
    real doubt;                      /* standard deviation of the logarithm of the machine's gain */
    real episodes;                   /* how many have counted */
} Response;

/* What is assumed of any machine. The parameters have these defaults too. */
#define RESPONSE_FIRST_GUESS ((Response){REAL(1.5), 8, 80, 1, 0, REAL(0.5), 0})

typedef enum { EPISODE_NONE, EPISODE_RECORDING, EPISODE_FITTING } EpisodeStage;

typedef struct {
    integer stage, bin, cycles, tried;    /* an EpisodeStage; cycles in this bin; candidates */
    real bin_time, sensor_lag, inlet_lag; /* s */
    real opening[EPISODE_BINS], outlet[EPISODE_BINS], dew[EPISODE_BINS]; /* each bin's mean: a logarithm, K and K */
    Response best, from, before;                                         /* so far, and up to the last two rounds */
    real cost, misfit, step; /* the best one's cost, and the share of variance that it leaves; a logarithm */
    real moves;              /* 1 if the outlet has moved, and less if it has stayed at the source's temperature */
} Episode;

/* Whatever was stored or identified, the estimate stays among the machines that there are. */
static inline void response_bound(Response *r) {
    r->rate = clamped(finite_or(r->rate, 0), REAL(0.05), 50);
    r->delay = clamped(finite_or(r->delay, 0), REAL(0.2), 120);
    r->response_time = clamped(finite_or(r->response_time, 0), 1, 600);
    r->lead = clamped(finite_or(r->lead, 1), REAL(0.02), r->longest > 0 ? r->longest : 10);
    r->doubt = clamped(finite_or(r->doubt, 1), 0, RESPONSE_MOST_DOUBT);
}

/* An episode is short if the machine is quick. */
KERNEL void episode_begin(Episode *e, const Response *r, real sensor_lag, real inlet_lag, real dt) {
    const int is_short = r->delay + r->lead * sensor_lag < EPISODE_LONG_BIN;
    *e = (Episode){.stage = EPISODE_RECORDING, .sensor_lag = sensor_lag, .inlet_lag = inlet_lag, .step = 2};
    e->bin_time = dt * real_ceil((is_short ? EPISODE_SHORT_BIN : EPISODE_LONG_BIN) / dt);
    e->best = e->from = e->before = *r, e->cost = REAL(INFINITY), e->misfit = 1;
}

KERNEL real episode_probe(const Episode *e) {
    return e->stage == EPISODE_RECORDING && EPISODE_PATTERN >> e->bin & 1 ? -EPISODE_PROBE : 0;
}

static inline void without_shape(real *x, const real *y, int n) { add_scaled(x, -dot(x, y, n) / dot(y, y, n), y, n); }

/* Takes a parabola off a record: the machine drifts, and settles, meanwhile. */
static inline void without_parabola(real *x, int n) {
    const real middle = (real)(n - 1) / 2, mean_square = (real)(n * n - 1) / 12;
    real shape[EPISODE_BINS];
    for (int power = 0; power < 3; power++) {
        for (int i = 0; i < n; i++)
            shape[i] = power == 0 ? 1 : power == 1 ? i - middle : (i - middle) * (i - middle) - mean_square;
        without_shape(x, shape, n);
    }
}

/* An episode that is cut short counts if it is long enough. An outlet with less than an eighth of the dew point's
 * variance confirms no lag. Undoing one would make a quick machine ring, so its guess goes with its response time. */
static inline void episode_end(Episode *e) {
    const int n = (int)e->bin;
    real outlet[EPISODE_BINS], dew[EPISODE_BINS];
    e->stage = 3 * n > EPISODE_BINS ? EPISODE_FITTING : EPISODE_NONE;
    assign(outlet, e->outlet, n), assign(dew, e->dew, n), without_parabola(outlet, n), without_parabola(dew, n);
    e->moves = at_most(finite_or(8 * dot(outlet, outlet, n) / dot(dew, dew, n), 1), 1);
}

KERNEL void episode_record(Episode *e, real opening, real T_out, real T_evap, real dt) {
    const real cycles = (real)++e->cycles;
    e->opening[e->bin] += (opening - e->opening[e->bin]) / cycles;
    e->outlet[e->bin] += (T_out - e->outlet[e->bin]) / cycles;
    e->dew[e->bin] += (T_evap - e->dew[e->bin]) / cycles;
    if (cycles * dt < e->bin_time - dt / 2) return;
    e->cycles = 0;
    if (++e->bin == EPISODE_BINS) episode_end(e);
}

/* Finds the rate that suits the rest of a candidate, and keeps the candidate if it is the best so far. `penalty` is
 * what the estimate holds against it. The record has the candidate's thermometers undone. It and the model then pass
 * through the lag `common`, so that no candidate gains by smoothing them more than another. A machine that was not
 * quite at rest gives that lag an unknown `start`, which is taken off too. */
static inline void episode_try(Episode *e, Response c, real common, real penalty) {
    const int parts = 4, n = (int)e->bin;
    const real h = e->bin_time / parts, arrives = h / (c.delay / 2 + h), stays = 1 / (1 + h / c.response_time);
    const real reads = h / (common + h), undone = c.lead / common;
    real model[EPISODE_BINS] = {0}, seen[EPISODE_BINS] = {0}, start[EPISODE_BINS];
    real fades = 1, arrived = 0, superheat = 0, read = 0, slow = 0;
    for (int k = 0; k < parts * n; k++) {
        const real then = at_least(k - c.delay / 2 / h, 0), late = then - (real)(int)then;
        const int i = k / parts, early = (int)then;
        const real outlet = e->outlet[i] - e->outlet[0], dew = e->dew[i] - e->dew[0];
        const real quick = undone * (e->sensor_lag * outlet - e->inlet_lag * dew);
        real moved = (1 - late) * e->opening[early / parts] + late * e->opening[(early + (late > 0)) / parts];
        arrived += arrives * (moved - e->opening[0] - arrived);
        superheat = stays * (superheat - h * arrived);
        read += reads * (superheat - read), slow += reads * (outlet - dew - quick - slow);
        model[i] += read / parts, seen[i] += (slow + quick) / parts, start[i] = fades *= 1 - reads;
    }
    without_parabola(model, n), without_parabola(seen, n), without_parabola(start, n);
    without_shape(model, start, n), without_shape(seen, start, n);
    const real match = dot(model, seen, n), variance = dot(seen, seen, n);
    c.rate = match / dot(model, model, n);
    const real misfit = at_least(1 - c.rate * match / variance, REAL_EPSILON);
    const real cost = EPISODE_EVIDENCE * n * real_log(misfit) + penalty;
    if (c.rate > 0 && cost < e->cost) e->best = c, e->cost = cost, e->misfit = misfit;
}

/* A Kalman filter's step on the logarithms. An episode counts only if it tells more than is known of any machine. */
static inline void response_update(Response *r, const Episode *e) {
    const real noise = real_hypot(RESPONSE_SCATTER, EPISODE_DISTRUST * e->misfit);
    const real share = r->doubt * r->doubt / (r->doubt * r->doubt + noise * noise);
    if (EPISODE_DISTRUST * e->misfit > RESPONSE_MOST_DOUBT) return;
    r->rate *= raised(e->best.rate / r->rate, share), r->delay *= raised(e->best.delay / r->delay, share);
    r->response_time *= raised(e->best.response_time / r->response_time, share);
    const real moved = share * real_log(e->best.lead / r->lead); /* the lag is not found until it stays */
    r->lead *= real_exp(moved), r->doubt = r->doubt * real_sqrt(1 - share) + RESPONSE_SCATTER * real_fabs(moved);
    r->episodes += 1;
    response_bound(r);
}

/* One candidate of Hooke and Jeeves's search. Each round repeats the last one's move, which carries it along the narrow
 * valleys of the cost, and tries each of the three times shorter, the same and longer there. The step halves once the
 * search has to stand. */
KERNEL void episode_fit(Episode *e, Response *r) {
    const int neighbours = 3 * 3 * 3, i = (int)(e->tried++ % neighbours);
    const real factors[3] = {real_exp(-e->step), 1, real_exp(e->step)};
    Response c = e->from;
    c.delay *= factors[i % 3] * c.delay / e->before.delay;
    if (e->sensor_lag == RESPONSE_GUESSED_LAG) c.lead *= factors[i / 9] * c.lead / e->before.lead; /* else known */
    c.response_time *= factors[i / 3 % 3] * c.response_time / e->before.response_time;
    response_bound(&c);
    const real moved[3] = {real_log(c.delay / r->delay), real_log(c.response_time / r->response_time),
                           real_log(c.lead / r->lead)};
    const real longer = real_log(c.lead / clamped(c.response_time / (5 * RESPONSE_GUESSED_LAG), e->moves, 1));
    const real anchor = EPISODE_ANCHOR * at_least(longer, REAL(-1.25) * longer);
    episode_try(e, c, r->lead * e->sensor_lag + 4 * e->bin_time, dot(moved, moved, 3) / (r->doubt * r->doubt) + anchor);
    if (e->tried % neighbours) return;
    if (e->best.rate == e->from.rate && e->from.rate == e->before.rate) e->step /= 2;
    e->before = e->from, e->from = e->best;
    if (e->tried == EPISODE_ROUNDS * neighbours) e->stage = EPISODE_NONE, response_update(r, e);
}
