#!/bin/sh
# Remakes everything in results/ and the trained agents. Run it from the checkout's root, on an idle machine.
# Name some parts to remake only those: sh results/make.sh paper speed
set -eu
PRESETS="heavy-load energy-limited light-load"

keep_agent() {  # From a run folder to agents/.
    mkdir -p "agents/$2"
    cp "$1/weights.npz" "$1/policy.json" "$1/settings.json" "$1/results.json" "$1/results.md" "agents/$2/"
}

keep_sweep() {
    mkdir -p "results/$2"
    cp "$1/leaderboard.md" "$1/leaderboard.json" "$1/learning-curves.png" "results/$2/"
}

learners() {
    grid="--scenarios heavy-load,energy-limited,light-load --out runs/learners"
    eh-gym sweep --algorithms ppo --seeds 10,11,12,13,14 $grid
    eh-gym sweep --algorithms td3 --seeds 10,11,12 $grid
    eh-gym sweep --algorithms sac --seeds 20,21,22 $grid
    keep_sweep runs/learners learners
    for preset in $PRESETS; do
        for run in ppo-$preset-seed10 td3-$preset-seed10 sac-$preset-seed20; do
            keep_agent "runs/learners/$run" "${run%-seed*}"
        done
    done
}

ablation() {
    eh-gym sweep --scenario energy-limited --seeds 10 --eval-slots 1800000 --out runs/ablation --algorithms \
        ppo,ppo-no-price,ppo-no-normalising,ppo-fixed-charge,ppo-short-hold,ppo-power-actions,ppo-stock
    keep_sweep runs/ablation ablation
}

presets() {
    for preset in $PRESETS; do
        eh-gym benchmark --scenario "$preset" --slots 8000000 --out "results/$preset" --overwrite --agents \
            "optimal,priced-water-filling,agents/ppo-$preset,agents/td3-$preset,agents/sac-$preset,queue-water-filling,csi-water-filling,greedy,closed-form,spend-all"
    done
}

solar() {
    [ -d runs/ppo-solar ] && resume=--resume || resume=
    eh-gym train ppo --scenario solar --seed 11 --out runs/ppo-solar $resume
    keep_agent runs/ppo-solar ppo-solar
}

sizing() {  # Runs the shell blocks of docs/harvests.md as they are written.
    scratch=$(mktemp -d)
    sed -n '/^```sh$/,/^```$/{/^```/!p;}' docs/harvests.md | (cd "$scratch" && sh -e)
    mkdir -p results/sizing
    cp "$scratch/sizing/sizing.md" "$scratch/sizing/sizing.json" "$scratch/sizing/sizing.png" results/sizing/
}

paper() { eh-gym reproduce; }
grid() { python benchmarks/priced_grid.py; }
accuracy() { python benchmarks/solver_accuracy.py; }
speed() { python benchmarks/speed.py && python benchmarks/scaling.py; }

for part in ${*:-learners ablation presets solar sizing paper grid accuracy speed}; do "$part"; done
