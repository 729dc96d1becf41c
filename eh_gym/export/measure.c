int32_t ${prefix}_measure(float gain, float age_s, float battery_j, float harvest_w, float phase)
{
    /* A plan knows the age as a queue that grows by one in every slot. A network has one reading at hand. */
    const int32_t queued = AGE_AS_QUEUE ? (int32_t)clip(age_s / SLOT + 0.5f, 0.0f, 1e7f) : 1;
    return ${prefix}_send(gain, queued, battery_j, harvest_w, phase$age_name).mode;
}
