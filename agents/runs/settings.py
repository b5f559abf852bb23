"""Everything that decides a training run."""

import shlex
from dataclasses import dataclass, fields
from typing import Literal, get_args

from agents.runs.scenario_settings import ScenarioSettings
from wimax_env.checks import InputError, check_amount, check_choice, check_count

Algorithm = Literal["maskable_ppo", "ppo", "a2c", "dqn"]
Ingredient = Literal["tables", "rivals"]


@dataclass(frozen=True, kw_only=True)
class TrainSettings(ScenarioSettings):
    algo: Algorithm = "maskable_ppo"
    """maskable_ppo trains the network that all SSs share; the others SB3's plain MlpPolicy."""
    steps: int = 200_000
    """Steps of reinforcement learning, rounded up to a multiple of 2,048."""
    imitation_steps: int = 0
    """Steps of imitating the exact optimum first."""
    variety: bool = False
    """While imitating, also draw cells of other sizes and under the other built-in radios."""
    caution: float = 1.5
    """Imitation in streams: the weight on the predicted cost of a cut-off in the next frame."""
    seed: int = 0
    """The same seed and settings give the same run on one machine."""
    learning_rate: float | None = None
    """Of reinforcement learning. Unset: 0.001 for maskable_ppo, and SB3's own for the others."""
    width: int = 48
    """Channels of the shared network."""
    depth: int = 2
    """Rounds of pooling over stations and the cell."""
    without: tuple[Ingredient, ...] = ()
    """Groups of input features to leave out."""
    eval_cases: int | None = None
    """Test cells, or episodes, in the closing table. Unset: 1,000 cells or 30 episodes."""
    eval_cells: str | None = None
    """A folder of test cells. Unset, with --cells: every fifth file is held out."""
    device: str = "cpu"
    """A torch device, or auto."""
    threads: int = 1
    """Torch's threads. The network is small, so more gain little."""

    def check(self) -> None:
        check_choice("algo", self.algo, get_args(Algorithm))
        for ingredient in self.without:
            check_choice("feature group", ingredient, get_args(Ingredient))
        check_count("steps", self.steps)
        check_count("imitation_steps", self.imitation_steps)
        check_count("seed", self.seed)
        check_count("depth", self.depth, 0, 64)
        check_count("threads", self.threads, 1, 1024)
        check_amount("caution", self.caution, high=100)
        if check_count("width", self.width, 2, 4096) % 2:
            raise InputError(f"width must be even, got {self.width}")
        if self.learning_rate is not None:
            check_amount("learning_rate", self.learning_rate, 1e-12, 10)
        if self.eval_cases is not None:
            check_count("eval_cases", self.eval_cases, 1)
        if self.imitation_steps and self.algo != "maskable_ppo":
            raise InputError(f"imitation is allowed only with algo maskable_ppo, not {self.algo}")
        if self.variety and not self.imitation_steps:
            raise InputError("--variety is allowed only with --imitation-steps")

    def command(self) -> str:
        """The command that trains with these settings."""
        words = ["wimax", "train"]
        for field in fields(TrainSettings):
            value = getattr(self, field.name)
            if value != field.default or field.name == "seed":
                values = value if isinstance(value, tuple) else [] if value is True else [value]
                words += [f"--{field.name.replace('_', '-')}", *map(str, values)]
        return shlex.join(words)
