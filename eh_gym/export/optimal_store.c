/* Water-filling, to the level of the charge that it leaves. Energy that would overflow is spent in any case. */
static float decide(float noise, float backlog, float battery, float harvest, float phase, float most)
{
    const outlook ahead = look_ahead(battery, harvest, phase);
    const float *levels = WATER + ahead.context * HEIGHT, total = ahead.unspent + SLOT * noise;
    float below, share;
    int cell = 0;
    (void)backlog, (void)most;
    while (cell + 2 < HEIGHT && CHARGES[cell + 1] + SLOT * levels[cell + 1] <= total) cell++;
    below = CHARGES[cell] + SLOT * levels[cell];
    share = clip((total - below) / (CHARGES[cell + 1] + SLOT * levels[cell + 1] - below), 0.0f, 1.0f);
    return clip(levels[cell] + share * (levels[cell + 1] - levels[cell]) - noise, (ahead.unspent - CAPACITY) / SLOT, 1e30f);
}
