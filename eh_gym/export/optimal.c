/* How far the water level, taken after sending at this rate, lies above what the rate needs. In logarithms. */
static float excess(float rate, float noise, float backlog, float stored, float harvest, float phase)
{
    const place queue = locate(&BACKLOG, backlog - BITS_PER_NAT * rate);
    const place charge = locate(&BATTERY, stored - SLOT * noise * (expf(rate) - 1.0f));
    const float below = look_up(&LEVEL, charge.cell * BACKLOG.size, queue, harvest, phase);
    const float above = look_up(&LEVEL, (charge.cell + 1) * BACKLOG.size, queue, harvest, phase);
    return between(below, above, charge.share) - logf(noise) - rate;
}

static float crossing(float low, float at_low, float high, float at_high)
{
    return at_high >= 0.0f ? high : between(low, high, at_low / (at_low - at_high));
}

/* Two steps of false position on the rate. Energy that would overflow is spent in any case. */
static float decide(float noise, float backlog, float battery, float harvest, float phase, float most)
{
    const float inflow = (CHARGE_EFFICIENCY * harvest - IDLE_POWER) * SLOT - LEAK_PER_SLOT * battery;
    const float stored = phase < LEVEL.blind_below ? battery : battery + inflow;
    const float at_zero = clip(excess(0.0f, noise, backlog, stored, harvest, phase), 0.0f, 80.0f);
    const float high = clip(logf(1.0f + most / noise), 0.0f, at_zero);
    const float at_high = excess(high, noise, backlog, stored, harvest, phase);
    const float mid = crossing(0.0f, at_zero, high, at_high);
    const float at_mid = excess(mid, noise, backlog, stored, harvest, phase);
    const float rate = at_mid > 0.0f ? crossing(mid, at_mid, high, at_high) : crossing(0.0f, at_zero, mid, at_mid);
    return clip((expf(rate) - 1.0f) * noise, (stored - CAPACITY) / SLOT, 1e30f);
}
