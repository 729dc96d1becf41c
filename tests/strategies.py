import math

from hypothesis import strategies as st

from eh_gym import Scenario
from eh_gym.theory import max_arrival_rate


def decades(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


@st.composite
def scenarios(draw):
    """From 1 mW to 1 kW, from a tenth of a slot's harvest in the battery to days of it, light load to overload."""
    watts, slot = draw(decades(1e-3, 1e3)), draw(decades(0.005, 1))
    base = Scenario(
        harvest_power=watts,
        slot_duration=slot,
        battery_capacity=watts * slot * draw(decades(0.1, 1e6)),
        block_slots=draw(st.sampled_from([1, 2, 7, 300, 6000])),
        initial_charge=draw(st.floats(0, 1)),
        mean_packet_bits=draw(decades(1e5, 1e7)),
        coding_gap=draw(st.floats(0.1, 1)),
        log_base=draw(st.sampled_from(["e", 2])),
        fading=draw(st.sampled_from(["rayleigh", "rician"])),
        traffic=draw(st.sampled_from(["poisson", "fixed-size"])),
        harvest=draw(st.sampled_from(["poisson", "constant", "markov"])),
        charge_efficiency=draw(st.sampled_from([1, 0.8])),
        leakage=draw(st.sampled_from([0, 0.5])),
        idle_power=watts * draw(st.sampled_from([0, 0.2])),
        peak_power=draw(st.sampled_from([None, 0.5 * watts, 3 * watts])),
    )
    return base.replace(arrival_rate=draw(st.floats(0.05, 1.3)) * max_arrival_rate(base))
