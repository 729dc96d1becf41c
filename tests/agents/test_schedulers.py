"""The network's yardsticks, against independent values and each other."""

import numpy as np
import pytest
from helpers import slow, standard_case

import eh_gym
from eh_gym import InputError, Scenario
from eh_gym.solver import delay_lower_bound
from eh_gym.solver.network.toll import _least_cost

pytestmark = pytest.mark.filterwarnings("ignore::eh_gym.ScenarioWarning")
SCHEDULERS = ["index", "max-weight", "round-robin"]


@pytest.mark.parametrize(("p", "battery", "least"), [(0.5, 3, 2.88276), (1, 1, 2.5)])
def test_two_sensors_on_one_channel(p, battery, least):
    """The least ages are from value iteration on the joint chain, apart from this package."""
    best = eh_gym.make_agent("optimal", pair := standard_case(p, battery, 0.6, nodes=2))
    results = eh_gym.evaluate([best, "index"], pair, slots=4000, replications=64)
    assert best.solution.predicted_score == pytest.approx(least, rel=1e-5)
    assert results[0].score == pytest.approx(least, abs=1.5 * results[0].score_ci95)
    assert results.gap("index")[0] < 0.02 and 0.9 * least < results.bound < least


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("Network", {"channels": 8}),
        ("Medium", {"channels": 16, "arrival_rate": 2.0, "block_slots": 5}),
        slow("Throughput", {"channels": 16, "battery_capacity": 200}),
    ],
)
def test_at_64_nodes_index_is_near_the_bound_and_no_worse_than_the_rules(name, fields):
    scenario = Scenario.load(name, nodes=64, **fields)
    results, sign = eh_gym.evaluate(SCHEDULERS, scenario, slots=6000, replications=8), scenario.goal.sign
    assert 0 < sign * (results[0].score / results.bound - 1) < 0.1
    assert results.gap("max-weight")[0] > -1e-3 and results.gap("round-robin")[0] > 0
    assert sign * (results[0].worst_node_score - results[0].score) > 0


def test_a_tolled_queue_costs_what_it_must():
    """With no toll it is the plain queue. A toll is paid in no more slots than bring a packet, if energy is free."""
    node = Scenario.load("Medium", arrival_rate=1.0, battery_capacity=1e7)
    costs = np.array([_least_cost(node, toll) for toll in (0, 1, 3, 10, 30)])
    shares = np.diff(costs) / np.diff([0, 1, 3, 10, 30])
    assert costs[0] == pytest.approx(delay_lower_bound(node), rel=0.01)
    assert (np.diff(shares) < 0).all() and 0.03 < shares[-1] < node.packets_per_slot


@pytest.mark.slow
def test_the_worst_node_is_the_one_with_least_energy():
    poor = {"harvest": "bernoulli:probability=0.05", "harvest_power": 0.05}
    results = eh_gym.evaluate("index", "Network", node=[{"count": 5}, poor], slots=4000, replications=8)
    assert results[0].worst_node == 5 and results[0].worst_node_score > (1 / (0.05 * 0.8) + 1) / 2


def test_a_rule_in_python_scores_as_its_compiled_twin():
    scenario = Scenario.load("Network", access="aloha")
    results = eh_gym.evaluate(["zero-wait", lambda state: state.battery], scenario, slots=1000, replications=4)
    assert results[0].per_replication == results[1].per_replication


@pytest.mark.parametrize(
    ("agent", "fields", "cause"), [("optimal", {}, "two nodes"), ("index", {"access": "aloha"}, "alone")]
)
def test_an_agent_that_does_not_suit_says_why(agent, fields, cause):
    with pytest.raises(InputError, match=cause):
        eh_gym.make_agent(agent, "Network", **fields)
