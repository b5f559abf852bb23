"""Each claim of the paper's sections 4 and 5, judged on our measurements.

An ordering or a trend holds if the means obey it at every point of the sweep.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from baselines.paper.experiments import OPTIMAL, SWEEPS, Measurements
from wimax_env.envs.scorer import ratio

_GOALS = (("throughput", "nt", "throughput_kbps"), ("users", "su", "satisfied_users"))
_METRIC_NAMES = {
    "throughput_kbps": "throughput",
    "satisfied_users": "satisfied users",
    "kbps_per_khz": "throughput per kHz",
    "users_per_mhz": "users per kHz",
}
_UNITS = {"subscribers": "SSs", "bandwidth_khz": "kHz"}


class Claim(NamedTuple):
    source: str
    statement: str
    figure: str
    holds: bool


def judge_claims(measurements: Measurements) -> list[Claim]:
    return [
        *_bound_claims(measurements),
        *_near_optimum_claims(measurements),
        *_curve_claims(measurements),
    ]


def claims_markdown(claims: list[Claim]) -> str:
    rows = [
        f"| {source} | {statement} | {figure} | {'holds' if holds else '**does not hold**'} |"
        for source, statement, figure, holds in claims
    ]
    return "\n".join(["| Where | Claim | Our figure | Verdict |", "|---|---|---|---|", *rows, ""])


def _all_scores(measurements: Measurements, policy: str, metric: str) -> np.ndarray:
    return np.concatenate([sweep[policy][metric].ravel() for sweep in measurements.scores.values()])


def _bound_claims(measurements: Measurements) -> Iterator[Claim]:
    for objective, suffix, metric in _GOALS:
        best = _all_scores(measurements, OPTIMAL[objective], metric)
        for theorem, policy, bound in (
            (2, f"bgwa_{suffix}", "2 D_BS D_RS"),
            (3, f"bgwa_reserved_{suffix}", "2 D_max"),
        ):
            achieved = _all_scores(measurements, policy, metric)
            factors = np.where(best > 0, ratio(best, achieved, empty=np.inf), 1)
            limits = np.concatenate([s[theorem].ravel() for s in measurements.bounds.values()])
            broken = int((factors > limits).sum())
            figure = f"worst factor {factors.max():.2f}; broken in {broken} of {len(best):,} cells"
            statement = f"the optimum is at most {bound} times `{policy}`"
            yield Claim(f"Theorem {theorem}", statement, figure, broken == 0)
        bgwa, reserved, gwa = (
            ratio(_all_scores(measurements, f"{name}_{suffix}", metric), best, empty=1.0)
            for name in ("bgwa", "bgwa_reserved", "gwa")
        )
        yield Claim(
            "4.2",
            f"the reserve improves `bgwa_{suffix}`'s worst case",
            f"worst share {bgwa.min():.3f} without, {reserved.min():.3f} with; "
            f"mean {bgwa.mean():.3f}, {reserved.mean():.3f}",
            bool(reserved.min() > bgwa.min()),
        )
        yield Claim(
            "4.2",
            f"`bgwa_{suffix}` is never below `gwa_{suffix}`",
            f"above in {(bgwa > gwa).mean():.1%} of cells, below in {(bgwa < gwa).mean():.1%}",
            bool((bgwa >= gwa).all()),
        )


def _near_optimum_claims(measurements: Measurements) -> Iterator[Claim]:
    for objective, suffix, metric in _GOALS:
        for sweep, scope in (
            ("small", "as a mean, 10 to 30 SSs"),
            ("subscribers", "as a mean, up to 150 SSs"),
            ("bandwidth", "as a mean, 1,000 to 10,000 kHz"),
        ):
            scores = measurements.scores[sweep]
            achieved = scores[f"bgwa_{suffix}"][metric]
            best = scores[OPTIMAL[objective]][metric]
            shares = ratio(achieved, best, empty=1.0)
            means = shares.mean(axis=1)
            statement = f"`bgwa_{suffix}` reaches 94% of the optimum"
            figure = f"lowest {means.min():.3f}, {_point_label(sweep, int(means.argmin()))}"
            yield Claim("5.2, 6", f"{statement} {scope}", figure, bool(means.min() >= 0.94))
            if sweep == "small":
                figure = f"worst {shares.min():.3f}; {(shares < 0.94).mean():.1%} of cells below"
                statement += " in every cell, 10 to 30 SSs"
                yield Claim("5.2, 6", statement, figure, bool(shares.min() >= 0.94))


def _curve_claims(measurements: Measurements) -> Iterator[Claim]:
    def means(sweep: str, policy: str, metric: str) -> np.ndarray:
        return measurements.scores[sweep][policy][metric].mean(axis=1)

    for first_figure, leader, other, metrics in (
        (10, "bgwa_nt", "bgwa_su", ("kbps_per_khz", "throughput_kbps")),
        (12, "bgwa_su", "bgwa_nt", ("users_per_mhz", "satisfied_users")),
    ):
        for number, sweep in enumerate(("subscribers", "bandwidth"), first_figure):
            for panel, metric in zip("ab", metrics, strict=True):
                source = f"Fig. {number}{panel}"
                name = _METRIC_NAMES[metric]
                leader_means = means(sweep, leader, metric)
                for rival in (other, "naive"):
                    leads = leader_means / means(sweep, rival, metric) - 1
                    where = _point_label(sweep, int(leads.argmin()))
                    figure = f"least lead {leads.min():+.2%}, {where}"
                    statement = f"`{leader}` is above `{rival}` in {name}"
                    yield Claim(source, statement, figure, bool(leads.min() > 0))
                if sweep == "bandwidth":
                    sign, verb = (-1, "falls") if panel == "a" else (1, "rises")
                    monotonic = (sign * np.diff(leader_means) > 0).all()
                    statement = f"with more bandwidth, `{leader}` {verb} in {name}"
                    figure = f"{leader_means[-1] / leader_means[0]:.2f} times as much"
                    yield Claim(source, statement, figure, bool(monotonic))
        gaps = means("bandwidth", leader, metrics[1]) / means("bandwidth", other, metrics[1]) - 1
        yield Claim(
            f"Fig. {first_figure + 1}b",
            f"`{other}` approaches `{leader}` as bandwidth grows",
            f"gap {gaps[0]:.1%} {_point_label('bandwidth', 0)}, "
            f"{gaps[-1]:.2%} {_point_label('bandwidth', -1)}",
            bool(gaps[-1] < gaps[0]),
        )


def _point_label(sweep: str, index: int) -> str:
    argument, points = SWEEPS[sweep]
    return f"at {points[index]:,} {_UNITS[argument]}"
