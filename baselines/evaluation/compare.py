"""The public functions that solve one cell, or compare policies on many cases."""

import inspect
import os
from collections.abc import Callable, Sequence
from functools import wraps
from typing import ParamSpec

from baselines.evaluation.cases import drawn_cases, given_cells, suite_cases
from baselines.evaluation.comparison import Comparison
from baselines.evaluation.pool import Progress
from baselines.evaluation.rollout import plan_cell, roll_out, standalone_rule
from baselines.evaluation.runner import compare_cases
from baselines.models.matching import prepare_policy
from baselines.models.model import Model, split_form
from baselines.models.resolving import Policies, PolicySource, resolve
from wimax_env.arguments import declarations, document_arguments
from wimax_env.checks import InputError, check_count
from wimax_env.envs.frame import Reward
from wimax_env.envs.kinds import find_kind, kind_of_cell
from wimax_env.envs.stream.env import StreamScenario
from wimax_env.model.allocation import Objective
from wimax_env.model.broadcast import AnyAllocation, AnyCell
from wimax_env.progress import notice
from wimax_env.types import Arguments, Unchecked

Parameters = ParamSpec("Parameters")

# The keywords that `compare_episodes` has had for as long as users could write kinds.
_FIRST_KEYWORDS = {
    "policies",
    "env",
    "episodes",
    "seed",
    "progress",
    "time_limit_s",
    "optimum",
    "hindsight_time_limit_s",
}


def solve(
    cell: AnyCell, policy: PolicySource, objective: Objective = "throughput", *, seed: int = 0
) -> AnyAllocation:
    """Schedule one cell. Returns an `Allocation`, or a `BroadcastAllocation`.

    Args:
        cell: a `Cell`, or a `BroadcastCell`.
        policy: a reference's name, or anything else that `compare` takes.
        objective: "throughput", "users", one value per SS, or a function from a cell to those.
            The NT and SU variants keep their own goal whatever it is.
        seed: for "random", and for sampled play.
    """
    kind = kind_of_cell(cell)
    player = resolve(policy, check_count("seed", seed)) if not isinstance(policy, Model) else policy
    if rule := standalone_rule(player):
        return plan_cell(rule, kind, cell, objective)[0]
    cases = given_cells([cell], objective)
    prepared = prepare_policy(player, cases.kind, cases.probe, seed)
    plays = roll_out(prepared, cases, next(cases.chunks()), seed)
    return max((each.batch.allocation(0) for each in plays), key=lambda each: each.value)


def compare(
    policies: Policies,
    cells: str | os.PathLike[str] | Sequence[AnyCell] = "default-v1",
    objective: Objective = "throughput",
    *,
    seed: int = 0,
    progress: Progress | None = None,
    time_limit_s: float | None = None,
    optimum: bool = True,
    jobs: int | None = 1,
    reward: Reward | str | None = None,
    records: bool = False,
) -> Comparison:
    """Play policies on the same cells, beside BGWA, `greedy` and the optimum.

    Args:
        policies: a list, or a dict from labels, of: names of references or agents, run folders,
            SB3 zips (whose loading runs pickle), RL Zoo folders, `module:name`, objects with
            `predict`, torch modules, or a `Model`. A list under one label holds training seeds.
        cells: a suite's name, a folder, or cells.
        objective: "throughput" (Mbit/s), "users", or a function from a cell to a value per SS.
        seed: for "random", and for sampled play.
        progress: called with the number of plays done, and their total.
        time_limit_s: seconds that the optimum gets for each cell.
        optimum: False leaves the optimum, and the shares of it, out.
        jobs: the most processes to use, or None for one for each core. The scores stay the same.
        reward: a function from an `Outcome` to a number, which then is the value.
        records: keep each frame's outcome for each viewer, in `Comparison.records`.
    """
    cases = given_cells(cells, objective, reward)
    return compare_cases(
        policies,
        cases,
        seed=seed,
        progress=progress,
        time_limit_s=time_limit_s,
        optimum=optimum,
        jobs=jobs,
        records=records,
    )


def _share_keywords(function: Callable[Parameters, Comparison]) -> Callable[Parameters, Comparison]:
    """Settle who gets a keyword that both the comparison and a user's kind have.

    The kind does, so that a new keyword here never takes a user's argument away. The first
    keywords stay the comparison's, and so does one whose namesake is in `own_arguments`.
    """
    signature = inspect.signature(function)

    @wraps(function)
    def call(*positional: Parameters.args, **keywords: Parameters.kwargs) -> Comparison:
        given = signature.bind(*positional, **keywords).arguments
        kind, own = find_kind(given["env"]), dict(given.get("own_arguments") or {})
        shared = (
            keywords.keys() & signature.parameters.keys() & declarations(kind.scenario_class).keys()
        )
        for name in sorted(shared - own.keys()):
            if name in _FIRST_KEYWORDS:
                notice(
                    f"note: {name}= goes to the comparison; for the argument of {kind.env_id}, "
                    f"pass own_arguments={{{name!r}: ...}}"
                )
            else:
                own[name] = keywords.pop(name)
        keywords["own_arguments"] = own
        return function(*positional, **keywords)

    return call


@_share_keywords
def compare_episodes(
    policies: Policies,
    env: str,
    episodes: int | str | None = None,
    *,
    seed: int = 0,
    progress: Progress | None = None,
    time_limit_s: float | None = None,
    optimum: bool = True,
    hindsight_time_limit_s: float | None = None,
    jobs: int | None = 1,
    bound: bool = False,
    records: bool = False,
    timed: bool = True,
    own_arguments: Arguments | None = None,
    **arguments: Unchecked,
) -> Comparison:
    """Play policies on the same test episodes of any environment, beside its references.

    Args:
        policies: as in `compare`.
        env: the environment's id or short name, such as "broadcast". An id such as
            "WimaxBroadcastMargins-v0" names the form that your models play. The references and
            the cases are the same under every id.
        episodes: how many, or the name of a suite.
        seed: with `split="test"`, an episode i of many frames starts at `reset(seed=seed + i)`.
            Single frames are the cells of `draw_cells(episodes, seed)`: one `reset(seed=seed)`,
            and then plain resets. It also seeds "random" and sampled play.
        progress: called with the number of plays done, and their total.
        time_limit_s: seconds for each frame of `optimal`, and of the rules built on it.
        optimum: False leaves out the optimum, unless it was named. All other references play.
        hindsight_time_limit_s: in a short stream, add the optimum in hindsight, with this many
            seconds for each episode.
        jobs: as in `compare`.
        bound: in a stream or a broadcast, add an upper bound, and each policy's share of it.
        records: as in `compare`.
        timed: False saves the time that measuring `decision_ms` takes, and leaves it NaN.
        own_arguments: more of the environment's, for a kind with one named like a keyword here.
            The plain keyword is then the comparison's. With no entry here, the kind gets `jobs`
            and the keywords after it, and the comparison those before.
        **arguments: the environment's. Those of a form, such as `shortlist`, go with the id.
    """
    kind = find_kind(env)
    if twice := arguments.keys() & (own_arguments or {}):
        raise InputError(f"{min(twice)} is given both as a keyword and in own_arguments")
    preset, arguments = split_form(env, arguments | (own_arguments or {}))
    if isinstance(episodes, str):
        task = {name: arguments.pop(name, None) for name in ("objective", "reward")}
        cases = suite_cases(episodes, **task)
        if arguments or cases.kind is not kind:
            raise InputError(
                f"{episodes} is a suite of {cases.kind.env_id}, and fixes its arguments"
            )
    else:
        count = kind.cases if episodes is None else check_count("episodes", episodes, 1)
        cases = drawn_cases(kind, count, seed, arguments)
    return compare_cases(
        policies,
        cases,
        seed=seed,
        progress=progress,
        time_limit_s=time_limit_s,
        optimum=optimum,
        hindsight_time_limit_s=hindsight_time_limit_s,
        preset=preset,
        jobs=jobs,
        bound=bound,
        timed=timed,
        records=records,
    )


@document_arguments(StreamScenario)
def compare_streams(
    policies: Policies,
    episodes: int | str = 100,
    *,
    seed: int = 0,
    hindsight_time_limit_s: float | None = None,
    progress: Progress | None = None,
    time_limit_s: float | None = None,
    optimum: bool = True,
    jobs: int | None = 1,
    **arguments: Unchecked,
) -> Comparison:
    """`compare_episodes` for `WimaxStream-v0`, with all its keywords. Values are per frame.

    Args:
        policies: as in `compare`. BGWA, `greedy`, `myopic` and `cautious` always play.
        episodes: how many, or the name of a suite.
        seed: episode i starts at `reset(seed=seed + i)`, with `split="test"`.
        hindsight_time_limit_s: add the optimum in hindsight, with this many seconds an episode.
        progress: called with the number of plays done, and their total.
        time_limit_s: seconds for each frame of `optimal`, and of the rules built on it.
        optimum: False leaves out the optimum, unless it was named. All other references play.
        jobs: as in `compare`.
    """
    return compare_episodes(
        policies,
        "stream",
        episodes,
        seed=seed,
        progress=progress,
        time_limit_s=time_limit_s,
        optimum=optimum,
        hindsight_time_limit_s=hindsight_time_limit_s,
        jobs=jobs,
        **arguments,
    )
