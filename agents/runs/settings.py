"""Everything that decides a training run."""

import math
import shlex
from dataclasses import dataclass, fields

from agents.runs.flags import flag, flag_name
from agents.runs.scenario_settings import ScenarioSettings
from wimax_env.arguments import check_arguments, document_fields
from wimax_env.checks import InputError, check_choice
from wimax_env.envs.shortlist import DEFAULT_LENGTH, MAX_LENGTH
from wimax_env.types import Arguments

PLAIN_ALGORITHMS = ("ppo", "a2c", "dqn")
_FEATURE_GROUPS = ("tables", "rivals")
_STEPS, _SHORT_STREAM_STEPS, _MAX_STEPS = 200_000, 3_072_000, 10**11

_LEARNING = "learning"
_NETWORK = "the shared network"
_TEST = "the closing table"
_MACHINE = "machine"


@document_fields
@dataclass(frozen=True, kw_only=True)
class TrainSettings(ScenarioSettings):
    """Everything that decides a training run. Each field is also a flag of `wimax train`."""

    algo: str | None = flag(
        None,
        "NAME",
        "maskable_ppo trains the network that all SSs share; ppo, a2c and dqn SB3's plain MLP; "
        "value learns what a frame leaves for the next; imitation the network for shared bands. "
        "Unset: maskable_ppo; broadcast value; reuse imitation.",
        _LEARNING,
    )
    steps: int = flag(
        None,
        "N",
        "Of --algo, rounded up to whole rollouts; for value, frames. "
        "Unset: 200,000; for ppo on a stream's shortlist, 3,072,000.",
        _LEARNING,
        limits=(0, _MAX_STEPS),
    )
    imitation_steps: int = flag(
        0, "N", "Of imitating the exact optimum.", _LEARNING, limits=(0, _MAX_STEPS)
    )
    variety: bool = flag(
        False, "", "With imitation or value: also draw other sizes, radios and channels.", _LEARNING
    )
    caution: float = flag(
        1.5,
        "X",
        "maskable_ppo's imitation in streams: the weight on the risk of a cut-off.",
        _LEARNING,
        limits=(0, 100),
    )
    seed: int = flag(
        0,
        "N",
        "The same seed and settings give the same run on one machine.",
        _LEARNING,
        limits=(0, math.inf),
    )
    learning_rate: float | None = flag(
        None, "X", "Unset: the algorithm's own.", _LEARNING, limits=(1e-12, 10)
    )
    width: int = flag(48, "N", "Its channels; even.", _NETWORK, limits=(2, 4096))
    depth: int = flag(
        2, "N", "Its rounds of pooling over stations and the cell.", _NETWORK, limits=(0, 64)
    )
    without: tuple[str, ...] = flag((), "GROUP", "Features to leave out: tables, rivals.", _NETWORK)
    eval_cases: int | None = flag(
        None, "N", "Test cases. Unset: 1,000 cells or 30 episodes.", _TEST, limits=(1, math.inf)
    )
    eval_cells: str | None = flag(
        None, "FOLDER", "Test cells. Unset, with --cells: every fifth file is held out.", _TEST
    )
    device: str = flag("cpu", "NAME", "A torch device, or auto.", _MACHINE)
    threads: int = flag(
        1, "N", "Torch's. The network is small, so more gain little.", _MACHINE, limits=(1, 1024)
    )
    shortlist: int | None = flag(
        None,
        "K",
        "ppo, a2c and dqn: the SSs on offer; 0 for the full form. Unset: 12.",
        _LEARNING,
        limits=(0, MAX_LENGTH),
    )
    fine_tune: bool = flag(False, "", "With value: start from the pretrained agent.", _LEARNING)
    recipe: int = flag(
        2,
        "N",
        "1 selects the networks and PPO settings of releases before 0.3, with which their runs "
        "resume.",
        _LEARNING,
        limits=(1, 2),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.algo is None:
            object.__setattr__(self, "algo", self.kind.training.algorithms[0])
        if self.steps is None:
            object.__setattr__(self, "steps", self._usual_steps())

    @property
    def trains_on_short_streams(self) -> bool:
        """Whether this is PPO on a stream's shortlist, which has a recipe of its own."""
        is_stream = self.kind.name == "stream"
        return is_stream and self.algo == "ppo" and bool(self.form()) and self.recipe > 1

    def _usual_steps(self) -> int:
        return _SHORT_STREAM_STEPS if self.trains_on_short_streams else _STEPS

    def check(self) -> None:
        """Raise `InputError` for a setting that is wrong, or that does not go with another."""
        check_choice(f"algo for {self.env_id}", self.algo, self.kind.training.algorithms)
        for group in self.without:
            check_choice("feature group", group, _FEATURE_GROUPS)
        check_arguments(self)
        if self.width % 2:
            raise InputError(f"width must be even, got {self.width}")
        is_plain = self.algo in PLAIN_ALGORITHMS
        if (self.shortlist or self.env in self.kind.presets) and not is_plain:
            raise InputError(
                f"{self.algo} trains on the full form, {self.env_id}; "
                "for a shortlist, use --algo ppo"
            )
        if self.imitation_steps and is_plain:
            raise InputError(
                f"imitation is allowed only with algo maskable_ppo or value, not {self.algo}"
            )
        if self.algo == "imitation" and (self.imitation_steps or self.without):
            raise InputError(
                "--algo imitation counts --steps, and takes no --imitation-steps or --without"
            )
        if self.imitation_steps and "maskable_ppo" not in self.kind.training.algorithms:
            raise InputError(
                f"{self.env_id} has no exact answer to imitate; leave out --imitation-steps"
            )
        shape = self.width, self.depth, self.without
        usual = TrainSettings.width, TrainSettings.depth, ()
        if self.fine_tune and (self.algo != "value" or shape != usual):
            raise InputError(
                "--fine-tune is allowed only with --algo value and the default network"
            )
        if self.variety and not self.imitation_steps and self.algo not in ("value", "imitation"):
            raise InputError("--variety is allowed only with imitation or with --algo value")

    def form(self) -> Arguments:
        """The arguments of the form that is trained on. Validation and tests use the full one."""
        length = DEFAULT_LENGTH if self.shortlist is None else self.shortlist
        return {"shortlist": length} if length and self.algo in PLAIN_ALGORITHMS else {}

    def command(self) -> str:
        """The command that trains with these settings."""
        words = ["wimax", "train"]
        defaults = {"algo": self.kind.training.algorithms[0], "steps": self._usual_steps()}
        for field in fields(TrainSettings):
            value = getattr(self, field.name)
            if value != defaults.get(field.name, field.default) or field.name == "seed":
                words.append(flag_name(field.name))
                if isinstance(value, tuple):
                    words += map(str, value)
                elif value is not True:
                    words.append(str(value))
        return shlex.join(words)
