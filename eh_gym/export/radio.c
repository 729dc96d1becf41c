float ${prefix}_power($parameters)
{
    const float noise = BLIND ? 1.0f : 1.0f / clip(gain, 1e-12f, 1e12f);
    const float battery = clip(battery_j, 0.0f, CAPACITY), most = clip(battery / SLOT, 0.0f, PEAK_POWER);
    const float backlog = clip(backlog_bits, 0.0f, 1e30f);
    return clip(decide(noise, backlog, battery, clip(harvest_w, 0.0f, 1e30f), PHASE(phase), most$added_names), 0.0f, most);
}

/* Of what the allowance pays for, the choice that delivers the most packets, and of those the cheapest. */
${prefix}_choice ${prefix}_send(float gain, int32_t queued_packets, $later_parameters)
{
    const float queued = (float)queued_packets;
    const int lost = FIRMWARE_ROW >= 0 && !(phase >= 0.0f); /* With the time unknown, send at once in one mode. */
    const float joules = lost ? clip(battery_j, 0.0f, SLOT * PEAK_POWER) : SLOT * ${prefix}_power(gain, queued * PACKET, $later_names);
    ${prefix}_choice choice = {-1, 0};
    float best = 0.0f, bill = 0.0f;
    const float *chance = chances_for(gain);
    int row, chosen = 0;
#if BEST_OF
    if (queued > 0.0f) { /* The adaptive data rate goes by the best of the latest uplinks' reports. */
        static float recent[BEST_OF];
        static int next;
        recent[next] = gain, next = (next + 1) % BEST_OF;
        for (row = 0; row < BEST_OF; row++) gain = recent[row] > gain ? recent[row] : gain;
    }
#endif
    for (row = 0; row < MODES && queued > 0.0f; row++) {
        const float frames = frames_of(row, queued, joules), worth = frames * chance[row], cost = frames * JOULES[row];
        if ((lost ? row == FIRMWARE_ROW : BLIND || gain >= TRIED_FROM[row]) && (worth > best || (worth >= best && cost < bill))) {
            best = worth, bill = cost, chosen = row;
            choice.mode = NUMBER[row], choice.packets = (int32_t)frames;
        }
    }
#if RATIONED
    { /* The duty cycle: no hour holds more airtime than the burst and its refills. */
        static float airtime_used;
        airtime_used = clip(airtime_used - REFILL_S, 0.0f, BURST_S);
        choice.packets = (int32_t)clip(whole((BURST_S - airtime_used) / AIRTIME_S[chosen]), 0.0f, (float)choice.packets);
        airtime_used += (float)choice.packets * AIRTIME_S[chosen];
        if (choice.packets == 0) choice.mode = -1;
    }
#endif
    (void)chosen;
    return choice;
}
