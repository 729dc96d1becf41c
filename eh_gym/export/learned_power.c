/* The network gives the environment's scaled action. */
static float decide(float noise, float backlog, float battery, float harvest, float phase, float most$added_parameters)
{
    const float gain = 1.0f / (CODING_GAP * noise);
    float signal[WIDEST] = {0};
    (void)most;
$signals
    forward(signal);
#if DISCRETE
    {
        int best = 0, choice;
        for (choice = 1; choice < DISCRETE; choice++) best = signal[choice] > signal[best] ? choice : best;
        signal[0] = CHOICES[best];
    }
#endif
    signal[0] = OFFSET + SCALE * signal[0];
    return USUAL_POWER * (expf(logf(POWER_BASE) * (clip(signal[0], -1.0f, 1.0f) + 1.0f)) - 1.0f) / (POWER_BASE - 1.0f);
}
