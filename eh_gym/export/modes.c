/* The modes worth using, cheapest first. */
$modes

/* Each mode's chance of getting through, given the report. */
static const float *chances_for(float gain)
{
    int cell = 0;
    while (cell + 1 < REPORT_CELLS && REPORT_EDGES[cell + 1] <= gain) cell++;
    return CHANCE + cell * MODES;
}

static float whole(float x)
{
    return (float)(int32_t)clip(x + 2e-5f, 0.0f, 1e9f);
}

/* The frames that a mode can send of this queue, on this energy. */
static float frames_of(int row, float queued, float joules)
{
    return clip(whole(joules / JOULES[row]), 0.0f, queued < MOST[row] ? queued : MOST[row]);
}

