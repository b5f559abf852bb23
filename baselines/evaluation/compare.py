"""The public functions that solve one cell, or compare policies on many cases."""

import os
from collections.abc import Sequence
from typing import Unpack

from baselines.evaluation.cases import drawn_cases, given_cells, suite_cases
from baselines.evaluation.comparison import Comparison
from baselines.evaluation.rollout import plan_cell, play, standalone_rule
from baselines.evaluation.runner import Progress, run
from baselines.models.forms import split_form
from baselines.models.matching import prepare_policy
from baselines.models.model import Model
from baselines.models.resolving import Policies, PolicySource, resolve
from wimax_env.arguments import document_arguments
from wimax_env.checks import InputError, check_count
from wimax_env.envs.kinds import find_kind, kind_of_cell
from wimax_env.envs.stream.scenario import StreamArguments, StreamScenario
from wimax_env.model.broadcast import AnyAllocation, AnyCell
from wimax_env.model.objective import Objective
from wimax_env.types import Unchecked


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
    return next(play(prepared, cases, next(cases.chunks()), seed)).allocations[0]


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
            Unless it is 1, `progress` may be called from another thread.
    """
    cases = given_cells(cells, objective)
    return run(
        policies,
        cases,
        seed=seed,
        progress=progress,
        time_limit_s=time_limit_s,
        optimum=optimum,
        jobs=jobs,
    )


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
        time_limit_s: seconds that an exact reference gets for each frame.
        optimum: False leaves out the exact references that were not named.
        hindsight_time_limit_s: in a short stream, add the optimum in hindsight, with this many
            seconds for each episode.
        jobs: as in `compare`.
        **arguments: the environment's. Those of a form, such as `shortlist`, go with the id.
    """
    kind = find_kind(env)
    preset, arguments = split_form(env, arguments)
    if isinstance(episodes, str):
        cases = suite_cases(episodes, objective=arguments.pop("objective", None))
        if arguments or cases.kind is not kind:
            raise InputError(
                f"{episodes} is a suite of {cases.kind.env_id}, and fixes its arguments"
            )
    else:
        count = kind.cases if episodes is None else check_count("episodes", episodes, 1)
        cases = drawn_cases(kind, count, seed, arguments)
    return run(
        policies,
        cases,
        seed=seed,
        progress=progress,
        time_limit_s=time_limit_s,
        optimum=optimum,
        hindsight_time_limit_s=hindsight_time_limit_s,
        preset=preset,
        jobs=jobs,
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
    **arguments: Unpack[StreamArguments],
) -> Comparison:
    """`compare_episodes` for `WimaxStream-v0`, on the test split. Values are per frame.

    Args:
        policies: as in `compare`. BGWA, `greedy`, `myopic` and `cautious` always play.
        episodes: how many, or the name of a suite.
        seed: episode i starts at `reset(seed=seed + i)`, with `split="test"`.
        hindsight_time_limit_s: add the optimum in hindsight, with this many seconds an episode.
        progress: called with the number of plays done, and their total.
        time_limit_s: seconds that an exact reference gets for each frame.
        optimum: False leaves out the exact references that were not named.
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
