/* Finds the lowest stable superheat, learns it as a rising map over the load, and keeps the set-point just above it.
 *
 * Near that superheat droplets reach the outlet, and the thermometer flutters. To listen for that, the valve is held
 * still for a moment. Where the map is unsure, the set-point steps down between two listenings until it flutters.
 * Where it is sure, the set-point follows the map at once, and it only listens now and then.
 * An alarm sends the set-point back to its limit, and takes back what was heard shortly before. */
#pragma once
#include "identifier.h"
#include "served_map.h"
#include "supervisor.h"

/* It listens for so many blocks of this many seconds, after letting the held valve take effect for a few. */
#define SEEK_BLOCKS 14
#define SEEK_BLOCK_TIME REAL(3.0)
#define SEEK_SETTLING_BLOCKS 3
/* Flutter is this many times the machine's own noise, within two limits in K. */
#define SEEK_ABOVE_NOISE REAL(2.5)
#define SEEK_FAINTEST REAL(0.033)
#define SEEK_PLAIN REAL(0.15)
/* K. It searches while the map's standard deviation is above the first, in steps of the second. */
#define SEEK_SURE REAL(0.4)
#define SEEK_STEP REAL(0.4)
/* K for each unit of load: more than the lowest stable superheat commonly rises. */
#define SEEK_STEEPEST REAL(4.0)
/* K/s. The set-point falls no faster, so that the superheat does not undershoot it. */
#define SEEK_DESCENT REAL(0.025)
/* s of calm before it listens in a search, and otherwise. */
#define SEEK_SHORT_WAIT REAL(35.0)
#define SEEK_LONG_WAIT REAL(600.0)
#define SEEK_CALM REAL(0.01)
/* K above the limit from which the controller needs its valve. */
#define SEEK_TOO_DRY REAL(2.0)

typedef struct {
    real limit, seek, load, disturbed;       /* in: K, a switch, and two outputs of the feed-forward */
    real T_out, dT_SH, overruled, probing;   /* in: K, K, and two switches */
    real alarms, verdict;                    /* in, from the supervisor */
    real dT_d, hold, lowest, doubt, samples; /* out: K, a switch, the map's mean and standard deviation, a count */
    real dt, margin, least;                  /* s; K above the map; K below which it never goes */
    real trial, quiet, quiet_load;           /* K: the search's set-point, or 0; the lowest that was quiet, and where */
    real own_noise, spread;                  /* K: flutter in quiet listenings; the map's standard deviation */
    real calm_for, since_listening, since_forgetting, listened; /* s */
    real before;                                                /* K: the last set-point */
    real count, superheat, blocks[SEEK_BLOCKS];
    real started, frozen; /* switches */
    Served *served;
    real *weights, *roots, noises[2]; /* the copies that are on trial */
} Seek;

/* Where an interrupted search can safely go on. */
static inline real seek_resumed(const Seek *s) {
    return s->quiet + SEEK_STEEPEST * at_least(s->load - s->quiet_load, 0);
}

/* A slow drift leaves the sensors and the valve sound, so it does not count. */
static inline int seek_is_on(const Seek *s) { return is_on(s->seek) && !((int)s->alarms & ~(1 << FIELD_ALARM_DRIFT)); }

KERNEL void seek_output(Seek *s) {
    s->samples = (real)s->served->model->samples;
    s->hold = is_on(s->seek) && s->listened > 0;
    s->dT_d = s->limit;
    s->doubt = s->spread;
    s->lowest = is_on(s->seek) || isnan(s->served->value) ? served_at(s->served, &s->load) : s->served->value;
    if (!seek_is_on(s)) return;
    real known = s->samples > 0 ? s->lowest + s->margin + s->spread + at_most(4 * s->disturbed, 1) : s->limit;
    if (s->quiet > 0) known = at_most(known, seek_resumed(s) + s->margin + at_most(4 * s->disturbed, 1));
    real lowest = at_least(s->least, s->before - SEEK_DESCENT * s->dt);
    s->dT_d = at_most(at_least(s->trial > 0 ? s->trial : known, lowest), s->limit);
}

static inline real seek_spread(const Served *served) {
    const RgpModel *m = served->model;
    real variance = rgp_unexplained(m, served->phi);
    for (integer i = 0; i < m->size; i++) variance += real_pow(dot(m->root + i * m->size, served->phi, m->size), 2);
    return real_sqrt(variance);
}

/* The scatter of the blocks about a parabola, which takes up the machine's own settling. */
static inline real seek_flutter(real *x) {
    without_parabola(x, SEEK_BLOCKS);
    return real_sqrt(dot(x, x, SEEK_BLOCKS) / (SEEK_BLOCKS - 3));
}

static inline void seek_judge(Seek *s) {
    real flutter = seek_flutter(s->blocks), heard = s->own_noise > 0 ? SEEK_ABOVE_NOISE * s->own_noise : SEEK_PLAIN;
    int flutters = flutter > clamped(heard, SEEK_FAINTEST, SEEK_PLAIN), lowest = s->dT_d <= s->least;
    s->trial = s->since_listening = 0;
    if (flutters || (lowest && s->spread > SEEK_SURE)) {
        /* The droplets pull the reading down, by about one and a half times its scatter. */
        real onset = flutters ? s->superheat + REAL(1.5) * flutter : s->least - REAL(0.5) * s->margin;
        /* A single step of a coarse reading can look like faint flutter, so that counts less, and is checked again. */
        RgpModel *m = s->served->model;
        real sigma = m->sigma_y * (flutters && flutter < 2 * SEEK_FAINTEST ? 2 : 1), *phi = s->served->phi;
        rgp_observe(m, phi, onset - s->lowest, sigma * sigma + rgp_unexplained(m, phi));
        rgp_constrain(m);
        served_publish(s->served);
        s->quiet = 0;
        return;
    }
    /* Faint flutter must not pass for noise, so this rises more slowly than it falls. */
    s->own_noise = s->own_noise > 0 ? lagged(s->own_noise, flutter, flutter > s->own_noise ? 20 : 4, 1) : flutter;
    s->quiet = 0;
    if (s->spread <= SEEK_SURE) return;
    s->quiet = at_most(s->dT_d, s->superheat + SEEK_STEP);
    s->quiet_load = s->load;
    s->trial = at_least(s->quiet - SEEK_STEP, s->least);
}

static inline void seek_listen(Seek *s) {
    real block_time = s->dt * real_ceil(SEEK_BLOCK_TIME / s->dt - REAL(1e-9));
    int i = (int)((s->listened - REAL(0.5) * s->dt) / block_time) - SEEK_SETTLING_BLOCKS;
    s->listened += s->dt;
    if (i >= SEEK_BLOCKS) seek_judge(s), s->listened = 0;
    if (i < 0 || i >= SEEK_BLOCKS) return;
    s->blocks[i] += s->T_out * s->dt / block_time;
    s->superheat += (s->dT_SH - s->superheat) / ++s->count;
}

static inline void seek_on_trial(Seek *s) {
    RgpModel *m = s->served->model;
    real *copies[3] = {s->weights, s->roots, s->noises}, *now[3] = {m->weights, m->root, &s->own_noise};
    const integer sizes[3] = {m->size, m->size * m->size, 1};
    for (int i = 0; i < 3; i++) {
        if (!s->started) trial_begin(copies[i], now[i], sizes[i]);
        trial_judge(copies[i], now[i], sizes[i], s->verdict);
    }
    if (s->verdict == TRIAL_TAKEN_BACK) served_publish(s->served), s->quiet = 0;
    s->started = 1;
}

KERNEL void seek_advance(Seek *s) {
    seek_on_trial(s);
    int calm = seek_is_on(s) && !s->frozen && s->disturbed < SEEK_CALM && is_off(s->overruled) && isfinite(s->T_out) &&
               s->dT_SH < s->limit + SEEK_TOO_DRY;
    s->calm_for = calm ? s->calm_for + s->dt : 0;
    s->since_listening += s->dt;
    s->before = s->dT_d;
    if (is_off(s->seek) || !calm) s->trial = s->listened = 0;
    if (is_off(s->seek)) return;
    if ((s->since_forgetting += s->dt) > 3600) rgp_forget(s->served->model), s->since_forgetting = 0;
    s->spread = seek_spread(s->served);
    int searches = s->spread > SEEK_SURE;
    if (s->listened > 0) {
        seek_listen(s);
    } else if (searches && s->calm_for > SEEK_SHORT_WAIT && s->trial == 0 && s->quiet > 0) { /* it was interrupted */
        s->trial = at_most(seek_resumed(s), s->dT_d);
        s->since_listening = 0;
    } else if (s->calm_for > SEEK_SHORT_WAIT && is_off(s->probing)) {
        real wait = searches || s->dT_SH < s->dT_d - s->margin ? SEEK_SHORT_WAIT : SEEK_LONG_WAIT;
        int arrived =
            real_fabs(s->dT_SH - s->dT_d) < REAL(0.5) * SEEK_STEP || s->since_listening > wait + SEEK_SHORT_WAIT;
        if (s->since_listening < wait || !arrived) return;
        clear(s->blocks, SEEK_BLOCKS);
        s->count = 0;
        s->listened = s->dt;
    }
}
