"""Stock learners on the shortlists and on margins, each with three seeds. It takes about an hour.

    python benchmarks/learners.py [NAME ...]     # train what is missing, then compare and plot

Models and curves go to results/learners/. `zoo*` and `tianshou` need the `libraries` extra.
"""

import argparse
import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import agents
import baselines
import wimax_env
from wimax_env.pictures import canvas

EXAMPLES = Path(__file__).parent.parent / "docs" / "examples"
OUT = Path("results/learners")
SHORTLIST, MARGINS = "WimaxMulticastShortlist-v0", "WimaxBroadcastMargins-v0"
POINTS = 8  # on a curve


def cpu_seconds() -> float:
    """Of this process and its finished children."""
    return sum(os.times()[:4])


class Curve:
    """The share of the optimum on validation cells, by steps."""

    def __init__(self, steps: int) -> None:
        self.steps, self.points, self.seconds = steps, [], 0.0
        self.cells = wimax_env.draw_cells(200, split="validation")

    def __call__(self, model: object, done: int) -> None:
        if done * POINTS >= self.steps * (len(self.points) + 1):
            start = cpu_seconds()
            share = baselines.compare({"it": model}, self.cells).mean("it", "share_of_optimum")
            self.points.append((done, share))
            self.seconds += cpu_seconds() - start


def stock(algorithm: type, steps: int, copies: int = 1, **options: object):
    def train(folder: Path, seed: int) -> Curve:
        env = SHORTLIST if copies == 1 else make_vec_env(SHORTLIST, copies)
        model = algorithm("MlpPolicy", env, seed=seed * copies, **options)
        curve = Curve(steps)
        model.learn(steps, lambda *_: curve(model, model.num_timesteps) or True)
        model.save(folder / "model.zip")
        return curve

    return train


def example(name: str, steps: int, **options: object):
    def train(folder: Path, seed: int) -> Curve:
        curve = Curve(steps)
        model = __import__(name).train(steps, seed, after_update=curve, **options)
        curve(model, steps)
        module = getattr(model, "policy", model).actor if name == "tianshou_ppo" else model
        torch.save(module, folder / "model.pt")
        return curve

    return train


def zoo(env_id: str, *arguments: str):
    def train(folder: Path, seed: int) -> Curve:
        command = [
            sys.executable,
            "-m",
            "rl_zoo3.train",
            "--algo",
            "ppo",
            "--env",
            env_id,
            "-f",
            folder,
        ]
        command += ["--gym-packages", "wimax_env", "--conf-file", EXAMPLES / "zoo_ppo.yml"]
        command += [
            "--seed",
            str(64 * seed),
            "--num-threads",
            "1",
            "--eval-freq",
            "-1",
            "--verbose",
            "0",
        ]
        plotted = env_id == SHORTLIST and not arguments
        subprocess.run(
            [*command, *arguments, *["--save-freq", "250000"] * plotted],
            check=True,
            stdout=subprocess.DEVNULL,
        )
        curve = Curve(1)
        for path in sorted(
            folder.glob("ppo/*/rl_model_*_steps.zip"), key=lambda p: int(p.stem.split("_")[2])
        ):
            curve(path, int(path.stem.split("_")[2]))
        return curve

    return train


def readme(folder: Path, seed: int) -> Curve:
    """The README's example."""
    envs = agents.make_vec_env(SHORTLIST, n_envs=64)
    settings = {"n_steps": 32, "batch_size": 256, "n_epochs": 4, "gamma": 1, "gae_lambda": 0.8}
    model = sb3.PPO("MlpPolicy", envs, learning_rate=0.002, seed=64 * seed, **settings)
    model.learn(300_000).save(folder / "model.zip")
    return Curve(1)


def margins(folder: Path, seed: int) -> Curve:
    env = VecNormalize(agents.make_vec_env(MARGINS, 32, seed=32 * seed), gamma=0.5)
    settings = {"n_steps": 64, "batch_size": 512, "n_epochs": 5, "gamma": 0.5, "seed": seed}
    # A margin under 1 dB changes no CQ, so exploration must reach further than PPO's default.
    wide = {"log_std_init": 1.0}
    model = sb3.PPO("MlpPolicy", env, lambda left: 2e-3 * left, policy_kwargs=wide, **settings)
    model.learn(900_000)
    model.save(folder / "model.zip")
    env.save(folder / "vecnormalize.pkl")
    return Curve(1)


def reuse(folder: Path, seed: int) -> Curve:
    env = VecNormalize(agents.make_vec_env("WimaxReuseShortlist-v0", 64, seed=64 * seed), gamma=1)
    settings = {"n_steps": 64, "batch_size": 1024, "n_epochs": 4, "gamma": 1, "gae_lambda": 0.8}
    model = sb3.PPO("MlpPolicy", env, lambda left: 3e-3 * left, seed=seed, **settings)
    model.learn(1_000_000)
    model.save(folder / "model.zip")
    env.save(folder / "vecnormalize.pkl")
    return Curve(1)


def on_cells(objective: str = "throughput", suite: str = "default-v1"):
    return lambda policies: baselines.compare(
        policies | {"random_offer": "random_offer"}, suite, objective
    )


def against_a_constant_margin(policies: dict) -> baselines.Comparison:
    groups = 30  # in the default broadcast
    constant = baselines.Model(act=lambda _: np.full(groups, 4.0), form=MARGINS)
    rivals = {"myopic": "myopic", "always 4 dB": constant}
    return baselines.compare_episodes(policies | rivals, "broadcast", "broadcast-v1")


# For each learner: how it is trained, and how it is compared.
LEARNERS = {
    "ppo": (stock(sb3.PPO, 300_000), on_cells()),
    "a2c": (
        stock(sb3.A2C, 400_000, 32, learning_rate=2e-3, gae_lambda=0.8, normalize_advantage=True),
        on_cells(),
    ),
    "dqn": (
        stock(
            sb3.DQN,
            400_000,
            32,
            learning_rate=5e-4,
            batch_size=256,
            train_freq=2,
            target_update_interval=4000,
            gamma=0.9,
        ),
        on_cells(),
    ),
    "single_file": (example("single_file_ppo", 400_000), on_cells()),
    "tianshou": (example("tianshou_ppo", 200_000), on_cells()),
    "zoo": (zoo(SHORTLIST), on_cells()),
    "zoo_users": (
        zoo(SHORTLIST, "-n", "1000000", "--env-kwargs", "objective:'users'"),
        on_cells("users"),
    ),
    "readme": (readme, on_cells()),
    "reuse": (reuse, on_cells(suite="reuse-v1")),
    "margins": (margins, against_a_constant_margin),
}


def trained(name: str, seed: int) -> dict:
    folder = OUT / name / f"seed{seed}"
    if not (folder / "curve.json").exists():
        folder.mkdir(parents=True, exist_ok=True)
        start = cpu_seconds()
        curve = LEARNERS[name][0](folder, seed)
        record = {"seconds": cpu_seconds() - start - curve.seconds, "curve": curve.points}
        (folder / "curve.json").write_text(json.dumps(record))
    return json.loads((folder / "curve.json").read_text())


def model_in(folder: Path) -> object:
    if (folder / "model.pt").exists():
        return torch.load(folder / "model.pt", weights_only=False)
    return (
        folder / "model.zip"
        if (folder / "model.zip").exists()
        else sorted(folder.glob("ppo/*"))[-1]
    )


def plot(curves: dict[str, np.ndarray]) -> None:
    lines = baselines.compare(["random_offer"], Curve(1).cells)
    with canvas.drawing():
        figure = canvas.new_figure(7.5, 3.8)
        axes = figure.subplots()
        for (name, runs), colour, marker in zip(
            curves.items(), canvas.PALETTE, canvas.MARKERS, strict=False
        ):
            steps, shares = runs[0, :, 0], runs[:, :, 1]
            axes.fill_between(
                steps, shares.min(axis=0), shares.max(axis=0), color=colour, alpha=0.15, linewidth=0
            )
            axes.plot(
                steps, shares.mean(axis=0), color=colour, marker=marker, markersize=4, label=name
            )
        for name, style in (("greedy", ":"), ("bgwa_nt", "--"), ("random_offer", "-.")):
            axes.axhline(
                lines.mean(name, "share_of_optimum"),
                color="0.3",
                linestyle=style,
                linewidth=1,
                label=name,
            )
        axes.set(
            xscale="log", xlabel="Training steps", ylabel="Share of the optimum, validation cells"
        )
        axes.xaxis.set_major_formatter("{x:,.0f}")
        figure.legend(frameon=False, loc="outside right center")
        canvas.save(figure, OUT / "curves.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(LEARNERS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--no-test", action="store_true", help="only train, and show the curves")
    flags = parser.parse_args()
    sys.path.append(str(EXAMPLES))
    warnings.filterwarnings("ignore", ".*runs pickle")
    torch.set_num_threads(1)
    curves = {}
    for name in flags.names:
        records = [trained(name, seed) for seed in range(flags.seeds)]
        print(f"{name}: {[round(each['seconds']) for each in records]} s of training", flush=True)
        if records[0]["curve"]:
            curves[name] = np.array([each["curve"] for each in records])
            print(f"  on validation cells: {curves[name][:, :, 1].round(3).tolist()}", flush=True)
        if not flags.no_test:
            report = LEARNERS[name][1](
                {name: [model_in(OUT / name / f"seed{s}") for s in range(flags.seeds)]}
            )
            report.print()
            report.save(OUT / name)
    if curves:
        plot(curves)
