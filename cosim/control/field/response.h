/* Identifies how the superheat answers the logarithm of the opening:
 *
 *     −rate · exp(−s delay/2) / ((s + 1/response_time) (1 + s delay/2))
 *
 * An episode is a short record of a calm machine, in which the set-point or a small probe moves the valve. Each
 * candidate of a grid is fitted to it, one in each cycle. The estimate moves by as much as the episode can tell. */
#pragma once
#include "kernel.h"

#define RESPONSE_BINS 40
#define RESPONSE_LEAST_BINS 18
#define RESPONSE_DELAYS 12
#define RESPONSE_TIMES 6
/* A bin lasts this share of the loop's delay. */
#define RESPONSE_BIN_SHARE 0.45
/* The probe closes the valve in the bins whose bit is set, by what should raise the superheat by this many K. */
#define RESPONSE_PATTERN UINT64_C(0x000CE007FC)
#define RESPONSE_RISE 1.0
#define RESPONSE_LEAST_PROBE 0.025
#define RESPONSE_MOST_PROBE 0.08
/* An episode is dropped if the best candidate leaves more than this share of its variance. */
#define RESPONSE_WORST_FIT 0.3
/* Neighbouring bins share their errors, so they count as this share of an independent one. */
#define RESPONSE_EVIDENCE 0.35
/* The logarithms scatter by this much from one operating point to another. */
#define RESPONSE_SCATTER 0.2

enum { EPISODE_NONE, EPISODE_RECORDING, EPISODE_FITTING };

typedef struct {
    double rate, delay, response_time; /* K/s for each unit of ln opening; s; s */
    double doubt;                      /* standard deviation of ln(rate · delay), which sets the gain */
    double episodes;                   /* how many have counted */
} Response;

typedef struct {
    double stage, probe, bin_time, known_delay; /* the probe as a logarithm; s; s that are our own filter's */
    double cycles, bin, candidate;
    double opening[RESPONSE_BINS], superheat[RESPONSE_BINS]; /* each bin's mean */
    double weight, sums[4], square, best;                    /* over the candidates */
} Episode;

static inline void episode_begin(Episode *e, const Response *r, int probes, double known_delay, double dt) {
    double bin_time = dt * ceil(clamped(RESPONSE_BIN_SHARE * (r->delay + known_delay), 0.7, 8) / dt);
    double rise = r->rate * at_most(r->response_time, 5 * bin_time);
    *e = (Episode){.stage = EPISODE_RECORDING, .bin_time = bin_time, .known_delay = known_delay};
    e->probe = probes * clamped(RESPONSE_RISE / rise, RESPONSE_LEAST_PROBE, RESPONSE_MOST_PROBE);
    e->best = 1;
}

static inline double episode_probe(const Episode *e) {
    return e->stage == EPISODE_RECORDING && RESPONSE_PATTERN >> (int)e->bin & 1 ? -e->probe : 0;
}

/* Takes the mean and the straight line off a record: the machine drifts meanwhile. */
static inline void episode_level(double *x, int n) {
    const double middle = 0.5 * (n - 1), spread = n * (n * n - 1) / 12.0;
    double mean = 0, slope = 0;
    for (int i = 0; i < n; i++) mean += x[i] / n, slope += x[i] * (i - middle) / spread;
    for (int i = 0; i < n; i++) x[i] -= mean + slope * (i - middle);
}

/* An episode that is cut short counts if it is long enough. */
static inline void episode_end(Episode *e) {
    e->stage = e->bin >= RESPONSE_LEAST_BINS ? EPISODE_FITTING : EPISODE_NONE;
    if (e->stage == EPISODE_FITTING) episode_level(e->superheat, (int)e->bin);
}

static inline void episode_record(Episode *e, double opening, double superheat, double dt) {
    int i = (int)e->bin;
    e->cycles += 1;
    e->opening[i] += (opening - e->opening[i]) / e->cycles;
    e->superheat[i] += (superheat - e->superheat[i]) / e->cycles;
    if ((e->cycles + 0.5) * dt < e->bin_time) return;
    e->cycles = 0;
    if (++e->bin == RESPONSE_BINS) episode_end(e);
}

/* Returns the share of the variance that a candidate leaves, and writes its rate. */
static inline double episode_misfit(const Episode *e, double delay, double time, double *rate) {
    const int parts = 4, n = (int)e->bin;
    const double h = e->bin_time / parts, fade = exp(-h / time), share = lag_share(h, 0.5 * delay);
    const double own_share = lag_share(h, 0.5 * e->known_delay);
    double answer[RESPONSE_BINS] = {0}, arrived = 0, state = 0, first = 0, second = 0;
    for (int k = 0; k < parts * n; k++) {
        double then = at_least(k - 0.5 * delay / h, 0), late = then - floor(then);
        double moved = (1 - late) * e->opening[(int)then / parts] + late * e->opening[(int)ceil(then) / parts];
        arrived += share * (moved - e->opening[0] - arrived);
        state = fade * state - h * arrived;
        first += own_share * (state - first), second += own_share * (first - second);
        answer[k / parts] += second / parts;
    }
    episode_level(answer, n);
    double match = dot(answer, e->superheat, n);
    *rate = match / dot(answer, answer, n);
    return *rate > 0 ? 1 - *rate * match / dot(e->superheat, e->superheat, n) : 1;
}

static inline void response_update(Response *r, const Episode *e) {
    double *estimates[3] = {&r->rate, &r->delay, &r->response_time}, product = e->sums[3] / e->weight;
    double noise = at_least(e->square / e->weight - product * product, 0) + RESPONSE_SCATTER * RESPONSE_SCATTER;
    double share = r->doubt * r->doubt / (r->doubt * r->doubt + noise);
    for (int i = 0; i < 3; i++) *estimates[i] *= exp(share * (e->sums[i] / e->weight - log(*estimates[i])));
    r->doubt *= sqrt(1 - share);
    r->episodes += 1;
}

static inline void episode_fit(Episode *e, Response *r) {
    int i = (int)e->candidate++;
    double delay = 0.15 * e->bin_time * pow(1.45, i % RESPONSE_DELAYS), time = 2 * e->bin_time * pow(2, i / RESPONSE_DELAYS);
    double rate, misfit = episode_misfit(e, delay, time, &rate);
    if (misfit < 1) {
        double weight = pow(misfit + 1e-3, -0.5 * RESPONSE_EVIDENCE * e->bin), product = log(rate * (delay + e->known_delay));
        double logs[4] = {log(rate), log(delay), log(time), product};
        add_scaled(e->sums, weight, logs, 4);
        e->weight += weight, e->square += weight * product * product, e->best = at_most(e->best, misfit);
    }
    if (e->candidate < RESPONSE_DELAYS * RESPONSE_TIMES) return;
    e->stage = EPISODE_NONE;
    if (e->best < RESPONSE_WORST_FIT) response_update(r, e);
}
