/* Identifies how the superheat answers the logarithm of the opening:
 *
 *     −rate · exp(−s delay/2) / ((s + 1/response_time) (1 + s delay/2))
 *
 * An episode is a short record of a calm machine, in which the set-point or a small probe moves the valve. Each
 * candidate of a grid is fitted to it, one in each cycle. The estimate moves by as much as the episode can tell.
 * A record in which the superheat hardly moved tells nothing: it may be a fault, or a flat stretch of the plant. */
#pragma once
#include "kernel.h"

#define RESPONSE_BINS 40
#define RESPONSE_LEAST_BINS 18
#define RESPONSE_DELAYS 12
#define RESPONSE_TIMES 6
/* A bin lasts this share of the loop's delay. */
#define RESPONSE_BIN_SHARE REAL(0.45)
/* The probe closes the valve in the bins whose bit is set, by what should raise the superheat by this many K. */
#define RESPONSE_PATTERN UINT64_C(0x000CE007FC)
#define RESPONSE_RISE REAL(1.0)
#define RESPONSE_LEAST_PROBE REAL(0.025)
#define RESPONSE_MOST_PROBE REAL(0.08)
/* After a faint answer, the next probe is larger by this factor, and a little slower. */
#define RESPONSE_BOLDER REAL(1.6)
/* An episode is dropped if the best candidate leaves more than this share of its variance. */
#define RESPONSE_WORST_FIT REAL(0.3)
/* Neighbouring bins share their errors, so they count as this share of an independent one. */
#define RESPONSE_EVIDENCE REAL(0.35)
/* The logarithms scatter by this much from one operating point to another. */
#define RESPONSE_SCATTER REAL(0.2)
/* A poor fit says that the machine was not linear meanwhile. Its square times this adds to the episode's variance. */
#define RESPONSE_DISTRUST REAL(10.0)
/* Standard deviations from which an episode contradicts the estimate. */
#define RESPONSE_SURPRISING REAL(2.5)
/* K. The RMS below which an answer is faint, and that below which it is none. */
#define RESPONSE_FAINT_ANSWER REAL(0.15)
#define RESPONSE_LEAST_ANSWER REAL(0.015)
/* One episode makes the machine seem weaker, or stronger, by at most these logarithms. */
#define RESPONSE_MOST_WEAKENING REAL(0.5)
#define RESPONSE_MOST_STRENGTHENING REAL(0.7)
/* Only a clean fit that is off by more than this logarithm replaces the estimate: that was of another machine. */
#define RESPONSE_ANOTHER REAL(1.6)
#define RESPONSE_CLEAN_FIT REAL(0.1)
/* The doubt's square grows by this much in each calm hour, up to the second. */
#define RESPONSE_AGEING REAL(0.00003)
#define RESPONSE_MOST_DOUBT REAL(0.6)
/* The doubt after a contradiction, which is enough for another probe. */
#define RESPONSE_REOPENED REAL(0.17)
/* Each probe lengthens the pause before the next by this factor, and by less while the doubt is large. That is
 * forgotten over this many seconds. */
#define RESPONSE_WEARY REAL(1.4)
#define RESPONSE_MOST_PROBES 20
#define RESPONSE_PROBE_MEMORY REAL(86400.0)

enum { EPISODE_NONE, EPISODE_RECORDING, EPISODE_FITTING };

typedef struct {
    real rate, delay, response_time; /* K/s for each unit of ln opening; s; s */
    real doubt;                      /* standard deviation of ln(rate · delay), which sets the gain */
    real episodes;                   /* how many have counted */
} Response;

/* What is assumed of any machine. The parameters have these defaults too. */
#define RESPONSE_FIRST_GUESS ((Response){8, 2, 40, REAL(0.5), 0})

typedef struct {
    real stage, probe, bin_time, known_delay; /* the probe as a logarithm; s; s that are our own filter's */
    real effort;                              /* how many episodes in a row have shown no answer, up to three */
    real cycles, bin, candidate;
    real opening[RESPONSE_BINS], superheat[RESPONSE_BINS]; /* each bin's mean */
    real weight, sums[4], square, best;                    /* over the candidates */
} Episode;

static inline void episode_begin(Episode *e, const Response *r, int probes, real known_delay, real dt) {
    real effort = e->effort, bolder = raised(RESPONSE_BOLDER, effort);
    real wanted = raised(bolder, REAL(0.3)) * RESPONSE_BIN_SHARE * (r->delay + known_delay);
    real bin_time = dt * real_ceil(clamped(wanted, REAL(0.7), 8) / dt);
    real rise = r->rate * at_most(r->response_time, 5 * bin_time);
    *e = (Episode){.stage = EPISODE_RECORDING, .bin_time = bin_time, .known_delay = known_delay, .effort = effort};
    e->probe = probes * at_most(bolder * at_least(RESPONSE_RISE / rise, RESPONSE_LEAST_PROBE), RESPONSE_MOST_PROBE);
    e->best = 1;
}

static inline real episode_probe(const Episode *e) {
    return e->stage == EPISODE_RECORDING && RESPONSE_PATTERN >> (int)e->bin & 1 ? -e->probe : 0;
}

/* Takes a parabola off a record: the machine drifts, and settles, meanwhile. */
static inline void without_parabola(real *x, int n) {
    const real middle = REAL(0.5) * (n - 1), mean_square = (n * n - 1) / REAL(12.0);
    real shape[RESPONSE_BINS];
    for (int power = 0; power < 3; power++) {
        for (int i = 0; i < n; i++)
            shape[i] = power == 0 ? 1 : power == 1 ? i - middle : (i - middle) * (i - middle) - mean_square;
        add_scaled(x, -dot(x, shape, n) / dot(shape, shape, n), shape, n);
    }
}

/* An episode that is cut short counts if it is long enough. */
static inline void episode_end(Episode *e) {
    e->stage = e->bin >= RESPONSE_LEAST_BINS ? EPISODE_FITTING : EPISODE_NONE;
    if (e->stage == EPISODE_FITTING) without_parabola(e->superheat, (int)e->bin);
}

static inline void episode_record(Episode *e, real opening, real superheat, real dt) {
    int i = (int)e->bin;
    e->cycles += 1;
    e->opening[i] += (opening - e->opening[i]) / e->cycles;
    e->superheat[i] += (superheat - e->superheat[i]) / e->cycles;
    if ((e->cycles + REAL(0.5)) * dt < e->bin_time) return;
    e->cycles = 0;
    if (++e->bin == RESPONSE_BINS) episode_end(e);
}

/* Returns the share of the variance that a candidate leaves, and writes its rate. */
static inline real episode_misfit(const Episode *e, real delay, real time, real *rate) {
    const int parts = 4, n = (int)e->bin;
    const real h = e->bin_time / parts, fade = real_exp(-h / time), share = lag_share(h, REAL(0.5) * delay);
    const real own_share = lag_share(h, REAL(0.5) * e->known_delay);
    real answer[RESPONSE_BINS] = {0}, arrived = 0, state = 0, first = 0, second = 0;
    for (int k = 0; k < parts * n; k++) {
        real then = at_least(k - REAL(0.5) * delay / h, 0), late = then - real_floor(then);
        real moved = (1 - late) * e->opening[(int)then / parts] + late * e->opening[(int)real_ceil(then) / parts];
        arrived += share * (moved - e->opening[0] - arrived);
        state = fade * state - h * arrived;
        first += own_share * (state - first), second += own_share * (first - second);
        answer[k / parts] += second / parts;
    }
    without_parabola(answer, n);
    real match = dot(answer, e->superheat, n);
    *rate = match / dot(answer, answer, n);
    return *rate > 0 ? 1 - *rate * match / dot(e->superheat, e->superheat, n) : 1;
}

/* Whatever was stored or identified, the estimate stays among the machines that there are. */
static inline void response_bound(Response *r) {
    r->rate = clamped(finite_or(r->rate, 0), REAL(0.05), 50);
    r->delay = clamped(finite_or(r->delay, 0), REAL(0.2), 120);
    r->response_time = clamped(finite_or(r->response_time, 0), 1, 600);
    r->doubt = clamped(finite_or(r->doubt, 1), 0, RESPONSE_MOST_DOUBT);
}

static inline void response_update(Response *r, const Episode *e) {
    real *estimates[3] = {&r->rate, &r->delay, &r->response_time}, product = e->sums[3] / e->weight;
    real noise = at_least(e->square / e->weight - product * product, 0) + RESPONSE_SCATTER * RESPONSE_SCATTER;
    noise += RESPONSE_DISTRUST * e->best * e->best;
    real surprise = product - real_log(r->rate * (r->delay + e->known_delay));
    /* An episode that contradicts the estimate counts for more, and leaves the question open. */
    real variance = at_least(r->doubt * r->doubt, real_pow(surprise / RESPONSE_SURPRISING, 2) - noise);
    real share = variance / (variance + noise);
    share =
        at_most(share, (surprise < 0 ? RESPONSE_MOST_WEAKENING : RESPONSE_MOST_STRENGTHENING) / real_fabs(surprise));
    int is_another = real_fabs(surprise) > RESPONSE_ANOTHER && e->best < RESPONSE_CLEAN_FIT;
    if (is_another) share = 1;
    for (int i = 0; i < 3; i++) *estimates[i] *= real_exp(share * (e->sums[i] / e->weight - real_log(*estimates[i])));
    r->doubt = at_most(real_sqrt(variance * (1 - share)), at_least(r->doubt, RESPONSE_REOPENED));
    if (is_another) r->doubt = REAL(0.5) * RESPONSE_MOST_DOUBT;
    r->episodes += 1;
    response_bound(r);
}

static inline void episode_fit(Episode *e, Response *r) {
    int i = (int)e->candidate++;
    real delay = REAL(0.15) * e->bin_time * raised(REAL(1.45), i % RESPONSE_DELAYS),
         time = 2 * e->bin_time * raised(2, i / RESPONSE_DELAYS);
    real rate, misfit = episode_misfit(e, delay, time, &rate);
    if (misfit < 1) {
        real weight = raised(misfit + REAL(1e-3), REAL(-0.5) * RESPONSE_EVIDENCE * e->bin),
             product = real_log(rate * (delay + e->known_delay));
        real logs[4] = {real_log(rate), real_log(delay), real_log(time), product};
        add_scaled(e->sums, weight, logs, 4);
        e->weight += weight, e->square += weight * product * product, e->best = at_most(e->best, misfit);
    }
    if (e->candidate < RESPONSE_DELAYS * RESPONSE_TIMES) return;
    e->stage = EPISODE_NONE;
    real answer = real_sqrt(dot(e->superheat, e->superheat, (int)e->bin) / e->bin);
    int counts = e->best < RESPONSE_WORST_FIT && answer > RESPONSE_LEAST_ANSWER;
    if (counts) response_update(r, e);
    e->effort = answer < RESPONSE_FAINT_ANSWER ? at_most(e->effort + 1, 3) : counts ? 0 : e->effort;
}

typedef struct {
    Episode episode;
    real rested; /* s since the last episode */
} Identifier;

/* What the identifier is told in each cycle. */
typedef struct {
    real opening, superheat; /* a logarithm, without the feed-forward; K */
    real calm, invited;      /* nothing else moves the machine; an episode may begin */
    real jumps;              /* the set-point has just changed, which makes a probe needless */
    real pause, known_delay; /* s */
} IdentifierCycle;

/* `probes` is a fading count of the probes so far. */
KERNEL void identifier_step(Identifier *s, Response *r, real *probes, const IdentifierCycle *c, real dt) {
    Episode *e = &s->episode;
    if (e->stage == EPISODE_FITTING) episode_fit(e, r);
    else if (e->stage == EPISODE_RECORDING && !c->calm) episode_end(e);
    else if (e->stage == EPISODE_RECORDING) episode_record(e, c->opening, c->superheat, dt);
    else if (c->invited && (c->jumps || s->rested > c->pause * raised(RESPONSE_WEARY, *probes))) {
        episode_begin(e, r, !c->jumps, c->known_delay, dt);
        *probes = at_most(*probes + !c->jumps * at_most(RESPONSE_REOPENED / r->doubt, 1), RESPONSE_MOST_PROBES);
    }
    s->rested = e->stage == EPISODE_NONE ? s->rested + dt : 0;
}

/* For a step of some seconds, since one cycle's worth would be lost in single precision. */
static inline void identifier_age(Response *r, real *probes, int is_calm, real seconds) {
    *probes = lagged(*probes, 0, RESPONSE_PROBE_MEMORY, seconds);
    r->doubt =
        at_most(real_sqrt(r->doubt * r->doubt + is_calm * RESPONSE_AGEING * seconds / 3600), RESPONSE_MOST_DOUBT);
}
