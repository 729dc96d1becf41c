/* A power controller for an energy-harvesting transmitter, written by eh-gym $version.
 * C99, single precision, and no allocation. It needs only logf, expf and tanhf from <math.h>.
 *
 * Agent: $agent
 * It suits this scenario and no other:
$scenario
 *
$usage
 */
#include <math.h>
#include <stdint.h>

float ${prefix}_power($parameters);
$declarations
$constants
#define PLANNED(gain) (gain)
#define PHASE(phase) ((phase) >= 0.0f ? clip(phase, 0.0f, 1.0f) : UNKNOWN_PHASE)

/* NaN becomes the lower limit. */
static float clip(float x, float low, float high)
{
    return x > low ? (x < high ? x : high) : low;
}

$body