/* What adapts is on trial until the machine has run well with it for a while, and can be taken back until then.
 *
 * Two copies are kept. The newer one is on trial. The older one has done well, from before any trouble that is only
 * now being noticed. The supervisor gives the verdicts, for all parts at once. */
#pragma once
#include "kernel.h"

typedef enum {
    TRIAL_REOPENED = -3, /* the machine has changed: keep what is known, but be unsure of it */
    TRIAL_FAILED,        /* even the first copy did not work: go back to what is assumed of any machine */
    TRIAL_TAKEN_BACK,
    TRIAL_GOES_ON,
    TRIAL_PASSED
} TrialVerdict;

/* `copies` has room for twice `n` values. */
static inline void trial_begin(real *copies, const real *now, integer n) {
    assign(copies, now, n);
    assign(copies + n, now, n);
}

KERNEL void trial_judge(real *copies, real *now, integer n, real verdict) {
    if (verdict == TRIAL_PASSED) assign(copies, copies + n, n);
    if (verdict == TRIAL_TAKEN_BACK) assign(now, copies, n);
    if (verdict != TRIAL_GOES_ON) assign(copies + n, now, n);
}
