/* From the gain that is seen to the one that is planned on, and from that to its cell's table. */
#if REPORTS
static float planned_gain(float seen)
{
    int low = 0;
    while (low + 2 < REPORTS && SEEN_GAINS[low + 1] <= seen) low++;
    return between(PLANNED_GAINS[low], PLANNED_GAINS[low + 1], clip((seen - SEEN_GAINS[low]) / (SEEN_GAINS[low + 1] - SEEN_GAINS[low]), 0.0f, 1.0f));
}
#undef PLANNED
#define PLANNED(gain) planned_gain(gain)
#endif

static int32_t first_price(float noise)
{
    int32_t cell = 0;
#if CELLS > 1
    while (cell + 1 < CELLS && CELL_EDGES[cell + 1] * CODING_GAP * noise <= 1.0f) cell++;
#endif
    (void)noise;
    return cell * PRICES;
}
