/* What adapts is on trial until the machine has run well with it for a while, and can be taken back until then.
 *
 * Two copies are kept. The newer one is on trial. The older one has done well, from before any trouble that is only
 * now being noticed. The supervisor gives the verdicts, for all parts at once. */
#pragma once
#include "kernel.h"

/* FAILED says that even the first copy did not work. Each part then goes back to what it assumes of any machine. */
enum { TRIAL_FAILED = -2, TRIAL_TAKEN_BACK, TRIAL_GOES_ON, TRIAL_PASSED };

/* `copies` has room for twice `n` values. */
static inline void trial_begin(double *copies, const double *now, int64_t n) {
    assign(copies, now, n);
    assign(copies + n, now, n);
}

KERNEL void trial_judge(double *copies, double *now, int64_t n, double verdict) {
    if (verdict == TRIAL_PASSED) assign(copies, copies + n, n);
    if (verdict == TRIAL_TAKEN_BACK) assign(now, copies, n);
    if (verdict != TRIAL_GOES_ON) assign(copies + n, now, n);
}
