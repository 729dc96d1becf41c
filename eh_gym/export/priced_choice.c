typedef place outlook;

static outlook look_ahead_from(float noise, float battery, float harvest, float phase)
{
    place price = split(look_up(&PRICE, 0, locate(&BATTERY, battery), harvest, phase), PRICES);
    price.cell += first_price(noise);
    return price;
}

/* In joules: those spent, and the worth of the backlog that is left, at the price that the charge sets. */
static float cost_after(outlook price, float backlog, float joules)
{
    const float *row = WORTHS + price.cell * WIDTH;
    return joules + between(along(row, backlog), along(row + WIDTH, backlog), price.share);
}

