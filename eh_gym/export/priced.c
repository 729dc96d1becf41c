/* Water-filling, to a level that the backlog raises and the price of energy lowers. */
static float decide(float noise, float backlog, float battery, float harvest, float phase, float most)
{
    const float owed = JOULES_PER_BIT * backlog;
    const place price = split(look_up(&PRICE, 0, locate(&BALANCE, battery - owed), harvest, phase), PRICES);
    const place queue = locate(&BACKLOG, backlog);
    const int16_t *row = LOG_LEVELS + price.cell * BACKLOG.size;
    const float level = expf(between(read_line(row, queue), read_line(row + BACKLOG.size, queue), price.share));
    const float ceiling = expf(look_up(&CEILING, 0, locate(&BATTERY, battery), harvest, phase));
    (void)most;
    return clip(level, 0.0f, ceiling * (1.0f + battery / (owed + 1e-20f))) - noise;
}
