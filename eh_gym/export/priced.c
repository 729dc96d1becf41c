/* Water-filling, to a level that the backlog raises and the price of energy lowers. */
static float decide(float noise, float backlog, float battery, float harvest, float phase, float most)
{
    const place charge = locate(&BATTERY, battery), queue = locate(&BACKLOG, backlog);
    const float position = look_up(&PRICE, 0, charge, harvest, phase);
    const place price = split(position, PRICES);
    const float saturated = look_up(&LOG_SATURATED, 0, charge, harvest, phase);
    const int16_t *row = LOG_LEVELS + (first_price(noise) + price.cell) * BACKLOG.size;
    const float priced = between(read_line(row, queue), read_line(row + BACKLOG.size, queue), price.share)
        + clip(saturated - LOG_MEAN_LEVEL, 0.0f, 80.0f);
    const float reach = REACH * logf(1.0f + battery / (JOULES_PER_BIT * backlog + 1e-20f));
    const float affordable = saturated + clip(RELIEF * (EMPTY_PRICE - position), 0.0f, reach);
    (void)most;
    return expf(clip(priced < affordable ? priced : affordable, -80.0f, 80.0f)) - noise;
}
