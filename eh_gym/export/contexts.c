$tables

typedef struct { int context; float unspent, retention; } outlook;

/* The context of the tables for this slot, and the charge that the slot leaves if nothing is sent. */
static outlook look_ahead(float battery, float harvest, float phase)
{
    outlook ahead = {0, 0.0f, 1.0f};
    int level = 0;
    ahead.unspent = battery;
    if (phase < BLIND_BELOW) return ahead;
    while (level + 1 < LEVELS && 2.0f * harvest > HARVESTS[level] + HARVESTS[level + 1]) level++;
    ahead.context = 1 + level * STAGES + (int)clip(phase * (float)STAGES, 0.0f, (float)STAGES - 0.5f);
    ahead.unspent += (CHARGE_EFFICIENCY * harvest - IDLE_POWER) * SLOT - LEAK_PER_SLOT * battery;
    ahead.retention -= LEAK_PER_SLOT;
    return ahead;
}
