/* Finds the lowest stable superheat, learns it as a rising map over the load, and keeps the set-point just above it.
 *
 * Near that superheat droplets reach the outlet, and the thermometer flutters. To listen for that, the valve is held
 * still for a moment. Where the map is unsure, the set-point steps down between two listenings until it flutters.
 * Where it is sure, the set-point follows the map at once, and it only listens now and then.
 * An alarm sends the set-point back to its limit. */
#pragma once
#include "identifier.h"
#include "served_map.h"
#include "supervisor.h"

/* It listens for so many blocks of this many seconds, after letting the held valve take effect for a few. */
#define SEEK_BLOCKS 14
#define SEEK_BLOCK_TIME REAL(3.0)
#define SEEK_SETTLING_BLOCKS 3
/* Flutter is this many K more than the thermometer's own noise, which is the mean of so many quiet listenings. */
#define SEEK_FAINTEST REAL(0.02)
#define SEEK_MEMORY 4
/* K. Until that noise is known, flutter has to be as plain as this. */
#define SEEK_PLAIN REAL(0.15)
/* K. It searches in steps of this size, until the map's standard deviation is less than one of them. */
#define SEEK_STEP REAL(0.4)
/* K for each unit of load: more than the lowest stable superheat commonly rises. */
#define SEEK_STEEPEST REAL(4.0)
/* K/s. The set-point falls no faster, so that the superheat does not undershoot it. */
#define SEEK_DESCENT REAL(0.025)
/* s of calm before it listens in a search, and otherwise. */
#define SEEK_SHORT_WAIT REAL(35.0)
#define SEEK_LONG_WAIT REAL(600.0)

typedef struct {
    integer cycles;                      /* since it began, or 0 while it does not listen */
    real superheat, blocks[SEEK_BLOCKS]; /* K: the mean superheat, and the thermometer's mean in each block */
} SeekListening;

typedef struct {
    real trial, quiet, quiet_load;  /* K: the search's set-point, or 0; the lowest that was quiet, or 0, and where */
    real spread, before;            /* K: the map's standard deviation; the last set-point */
    real calm_for, since_listening; /* s */
    SeekListening heard;
} SeekState;

/* seek.py describes the ports and the parameters. */
typedef struct {
    real limit, seek, load, disturbed, T_out, dT_SH, overruled, probing, alarms, verdict;
    real dT_d, hold, lowest, doubt, samples;
    real dt, margin, least, own_noise, frozen; /* while it is frozen, it neither listens nor learns */
    SeekState last;
    Served *served;
} Seek;

/* Where an interrupted search can safely go on. */
static inline real seek_resumed(const Seek *s) {
    return s->last.quiet + SEEK_STEEPEST * at_least(s->load - s->last.quiet_load, 0);
}

/* A slow drift leaves the sensors and the valve sound, so it does not count. */
static inline int seek_is_on(const Seek *s) {
    return is_on(s->seek) && !((int)s->alarms & ~(1 << FIELD_ALARM_DRIFT));
}

KERNEL void seek_output(Seek *s) {
    const SeekState *last = &s->last;
    s->samples = (real)s->served->model->samples;
    s->hold = is_on(s->seek) && last->heard.cycles > 0;
    s->dT_d = s->limit;
    s->doubt = last->spread;
    s->lowest = is_on(s->seek) || isnan(s->served->value) ? served_at(s->served, &s->load) : s->served->value;
    if (!seek_is_on(s)) return;
    real above = s->margin + at_most(SEEK_STEEPEST * s->disturbed, s->margin);
    real known = s->samples > 0 ? s->lowest + last->spread + above : s->limit;
    if (last->quiet > 0) known = at_most(known, seek_resumed(s) + above);
    real lowest = at_least(s->least, last->before - SEEK_DESCENT * s->dt);
    s->dT_d = clamped(last->trial > 0 ? last->trial : known, lowest, s->limit);
}

/* Flutter is the blocks' scatter about a parabola, which takes up the machine's own settling. It teaches the map.
 * Quiet lets a search go a step lower, and one that has arrived at `least` ends there. */
static inline void seek_judge(Seek *s) {
    SeekState *last = &s->last;
    RgpModel *m = s->served->model;
    real *blocks = last->heard.blocks;
    without_parabola(blocks, SEEK_BLOCKS);
    const real flutter = real_sqrt(dot(blocks, blocks, SEEK_BLOCKS) / (SEEK_BLOCKS - 3));
    const int flutters = flutter > (s->own_noise > 0 ? s->own_noise + SEEK_FAINTEST : SEEK_PLAIN);
    const int searches = last->spread > SEEK_STEP;
    last->trial = last->quiet = last->since_listening = 0, last->heard.cycles = 0;
    rgp_forget(m);
    if (flutters || (searches && s->dT_d <= s->least)) {
        real onset = flutters ? last->heard.superheat : s->least - SEEK_STEP, *phi = s->served->phi;
        rgp_observe(m, phi, onset - s->lowest, m->sigma_y * m->sigma_y + rgp_unexplained(m, phi));
        rgp_constrain(m);
        served_publish(s->served);
        return;
    }
    s->own_noise += (flutter - s->own_noise) / (s->own_noise > 0 ? SEEK_MEMORY : 1);
    if (!searches) return;
    last->quiet = at_most(s->dT_d, last->heard.superheat + SEEK_STEP);
    last->quiet_load = s->load;
    last->trial = at_least(last->quiet - SEEK_STEP, s->least);
}

static inline void seek_listen(Seek *s) {
    SeekListening *heard = &s->last.heard;
    const integer each = (integer)at_least(SEEK_BLOCK_TIME / s->dt + REAL(0.5), 1);
    const integer i = (heard->cycles++ - 1) / each - SEEK_SETTLING_BLOCKS;
    if (i >= SEEK_BLOCKS) seek_judge(s);
    if (i < 0 || i >= SEEK_BLOCKS) return;
    heard->blocks[i] += s->T_out / each;
    heard->superheat += s->dT_SH / (each * SEEK_BLOCKS);
}

/* It listens once the superheat has arrived at the set-point, or has had twice the time to. */
static inline void seek_wait(Seek *s) {
    SeekState *last = &s->last;
    const int searches = last->spread > SEEK_STEP;
    if (searches && last->trial == 0 && last->quiet > 0) { /* it was interrupted */
        last->trial = at_most(seek_resumed(s), s->dT_d);
        last->since_listening = 0;
    }
    real waited = last->since_listening - (searches ? SEEK_SHORT_WAIT : SEEK_LONG_WAIT);
    int arrived = real_fabs(s->dT_SH - s->dT_d) < SEEK_STEP / 2 || waited > SEEK_SHORT_WAIT;
    if (waited >= 0 && arrived && is_off(s->probing)) last->heard = (SeekListening){.cycles = 1};
}

KERNEL void seek_advance(Seek *s) {
    SeekState *last = &s->last;
    int calm = seek_is_on(s) && is_off(s->frozen) && s->disturbed < FIELD_CALM && is_off(s->overruled) &&
               isfinite(s->T_out) && s->dT_SH < s->limit + s->margin;
    last->calm_for = calm ? last->calm_for + s->dt : 0;
    last->since_listening += s->dt;
    last->before = s->dT_d;
    if (!calm) last->trial = 0, last->heard.cycles = 0;
    if (is_on(s->seek)) last->spread = real_sqrt(rgp_variance(s->served->model, s->served->phi));
    if (last->heard.cycles > 0) seek_listen(s);
    else if (last->calm_for > SEEK_SHORT_WAIT) seek_wait(s);
}
