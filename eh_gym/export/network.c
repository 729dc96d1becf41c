$tables

/* Turns the inputs at the start of signal into outputs in the same place. */
static void forward(float *signal)
{
    const float *number = NUMBERS;
    float sums[WIDEST] = {0};
    int layer, i, j;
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

