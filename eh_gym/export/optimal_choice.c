#define look_ahead_from(noise, battery, harvest, phase) look_ahead(battery, harvest, phase)

/* The cost to go, less an empty queue's with nothing spent. The charge's part is summed from its slopes, since a
 * frame moves it by less than single precision can show. */
static float cost_after(outlook ahead, float backlog, float joules)
{
    const float top = clip(ahead.unspent, 0.0f, CAPACITY);
    const float fall = clip(ahead.retention * joules - (ahead.unspent - top), 0.0f, top);
    const float *slopes = SLOPES + ahead.context * (HEIGHT - 1), *row;
    float cost = 0.0f, rest = fall, from = top, share;
    int cell = cell_of(CHARGES, HEIGHT, top);
    for (; cell > 0 && rest > from - CHARGES[cell]; cell--) {
        cost += slopes[cell] * (from - CHARGES[cell]);
        rest -= from - CHARGES[cell];
        from = CHARGES[cell];
    }
    row = COSTS + ((int32_t)ahead.context * HEIGHT + cell) * WIDTH;
    share = (from - rest - CHARGES[cell]) / (CHARGES[cell + 1] - CHARGES[cell]);
    return cost + slopes[cell] * rest + (1.0f - share) * along(row, backlog) + share * along(row + WIDTH, backlog);
}
