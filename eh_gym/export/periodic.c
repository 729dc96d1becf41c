/* Send in every PERIOD-th slot of the age. */
static float decide(float noise, float backlog, float battery, float harvest, float phase, float most)
{
    (void)noise, (void)battery, (void)harvest, (void)phase;
    return (int32_t)(backlog / PACKET + 0.5f) % PERIOD == 0 ? most : 0.0f;
}
