/* Nodes spaced evenly in log((x - left) / (right - x)). */
typedef struct { float low, high, left, right, origin, density; int size; } axis;
/* A cell, and the share of it that lies below the point. */
typedef struct { int32_t cell; float share; } place;
/* Tables by context: one for a block's first slot, then one for each harvest level and stage. */
typedef struct { const int16_t *values; const float *harvests; int levels, stages; int32_t size; float blind_below; } schedule;

$tables

static place split(float position, int size)
{
    place at;
    at.cell = (int32_t)clip(position, 0.0f, (float)size - 1.5f);
    at.share = position - (float)at.cell;
    return at;
}

static place locate(const axis *on, float x)
{
    x = clip(x, on->low, on->high);
    return split((logf((x - on->left) / (on->right - x)) - on->origin) * on->density, on->size);
}

static float between(float low, float high, float share)
{
    return low + share * (high - low);
}

static float read_line(const int16_t *values, place at)
{
    return between((float)values[at.cell], (float)values[at.cell + 1], at.share) / FIXED_POINT;
}

/* Interpolates at a place along the tables' rows, and between harvest levels. */
static float look_up(const schedule *in, int32_t row_start, place at, float harvest, float phase)
{
    const int32_t stage = (int32_t)clip(phase * (float)in->stages, 0.0f, (float)in->stages - 0.5f);
    const int16_t *row = in->values + row_start;
    int level = 0;
    float share;
    if (phase < in->blind_below) return read_line(row, at);
    while (level + 2 < in->levels && harvest > in->harvests[level + 1]) level++;
    row += (1 + (int32_t)level * in->stages + stage) * in->size;
    if (in->levels == 1) return read_line(row, at);
    share = clip((harvest - in->harvests[level]) / (in->harvests[level + 1] - in->harvests[level]), 0.0f, 1.0f);
    return between(read_line(row, at), read_line(row + in->stages * in->size, at), share);
}

