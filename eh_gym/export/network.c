$tables

/* Turns the inputs at the start of signal into outputs in the same place. */
static void forward(float *signal)
{
    const float *number = NUMBERS;
    float sums[WIDEST] = {0};
    int layer, i, j;
    for (i = 0; i < ENTRIES; i++)
        signal[i] = clip((signal[i] - INPUT_MEANS[i]) * INPUT_GAINS[i], -INPUT_LIMIT, INPUT_LIMIT);
#if LOGARITHMS
    if (signal[1] > BACKLOG_CEILING) signal[1] = BACKLOG_CEILING;
    for (i = 0; i < LOGARITHMS; i++) signal[ENTRIES + i] = logf(signal[i] + LOG_FLOORS[i]);
    signal[ENTRIES + LOGARITHMS] = signal[1] / (signal[1] + BUSY_ABOVE);
#endif
    for (layer = 0; layer < LAYERS; layer++) {
        const int outputs = WIDTHS[layer + 1], last = layer == LAYERS - 1;
        for (j = 0; j < outputs; j++) sums[j] = *number++;
        for (i = 0; i < WIDTHS[layer]; i++)
            for (j = 0; j < outputs; j++) sums[j] += signal[i] * *number++;
        for (j = 0; j < outputs; j++) {
            if (last ? SQUASHED : !RELU) signal[j] = tanhf(sums[j]);
            else signal[j] = last || sums[j] > 0.0f ? sums[j] : 0.0f;
        }
    }
}

