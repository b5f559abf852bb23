"""`wimax play`."""

import io
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from agents.cli.solve import CellFileFlags, shared_flag
from agents.runs.scenario_settings import read_ladders
from baselines.evaluation.cases import Cases, drawn_cases, given_cells
from baselines.evaluation.rollout import Rollout
from baselines.evaluation.runner import reference_names
from baselines.models.matching import prepare_policy
from baselines.models.model import split_form
from wimax_env.arguments import argument, check_arguments, declarations
from wimax_env.checks import InputError, check_choice
from wimax_env.envs.kinds import find_kind
from wimax_env.envs.rendering import AnyScene
from wimax_env.files.writing import check_writable, write_atomically

_FRAMES = 12
_STEP_MS, _LAST_MS = 700, 4000
_LONE_CELL = {"subscribers": 60, "bandwidth_khz": 3000}


@dataclass(frozen=True, kw_only=True)
class Play(CellFileFlags):
    """Write a GIF of two policies on one case: a cell by steps, or an episode by frames."""

    positional = "file"
    common = ("env", "policies", "seed", "out")

    file: Path | None = argument(None, "a cell. Unset: a case drawn with --seed.", metavar="FILE")
    env: str = shared_flag("env")
    policies: tuple[str, str] | None = argument(
        None, "as in wimax solve. Unset: a reference and the pretrained agent.", metavar="POLICY"
    )
    subscribers: int | None = argument(None, "in a drawn case. Unset: 60 in a cell, at 3,000 kHz.")
    generator: str | None = argument(None, "of a drawn case. urban is drawn as a map.")
    links: str | None = argument(None, "SNRs over time, for a stream or broadcast.", metavar="FILE")
    reward: str | None = shared_flag("reward")
    frames: int | None = argument(None, "of a drawn episode. Unset: up to 12.", limits=(1, 200))
    out: Path = argument(Path("play.gif"), "the GIF to write.", metavar="FILE")
    scale: float = argument(
        1.0, "of the picture, which is 1,600 pixels wide at 1.", limits=(0.1, 2)
    )

    def run(self) -> None:
        check_choice("suffix of --out", self.out.suffix.lower(), [".gif"])
        check_arguments(self)
        check_writable(self.out, is_file=True)
        cases = self._case()
        agents = cases.kind.training.agents
        rival = reference_names(cases.kind.references.against, cases.probe.scenario.objective)[0]
        names = self.policies or (
            rival,
            agents.get(self.objective, next(iter(agents.values()), "greedy")),
        )
        titles = self.policies or (rival.upper() if "gwa" in rival else rival, "Agent")
        plays = [
            self._record_scenes(name, cases, title)
            for name, title in zip(names, titles, strict=True)
        ]
        pixels = cases.kind.visualizer_class().pixels
        pictures = [[pixels(scene) for scene in scenes] for scenes in plays]
        write_atomically(self.out, _encode_gif(pictures, self.scale))
        for name, scenes in zip(names, plays, strict=True):
            print(f"{name}: {scenes[-1].totals}; {scenes[-1].budget}")
        print(f"Saved {self.out}")

    def _case(self) -> Cases:
        if self.file is not None:
            if self.links is not None:
                raise InputError("--links is not allowed with a cell's file")
            return given_cells([self.read(self.file)], self.goal(), self.reward)
        kind = find_kind(self.env)
        names = ("subscribers", "generator", "bandwidth_khz", "radio", "links", "reward", "frames")
        flags = {name: getattr(self, name) for name in names}
        flags["ladders"] = read_ladders(self.ladders, self.ladder_columns)
        given = {name: value for name, value in flags.items() if value is not None}
        given |= {"objective": self.objective} if self.objective != "throughput" else {}
        if "frames" not in declarations(kind.scenario_class):
            given.pop("frames", None)
            return drawn_cases(kind, 1, self.seed, _LONE_CELL | given)
        scenario = kind.scenario_class.from_arguments(given | {"split": "test"})
        defaults = {"frames": min(_FRAMES, scenario.frame_count)}  # links may be shorter
        return drawn_cases(kind, 1, self.seed, defaults | given | scenario.loaded_arguments())

    def _record_scenes(self, name: str, cases: Cases, title: str) -> list[AnyScene]:
        """Return a scene after each step of a lone cell, or after each frame of an episode."""
        preset, _ = split_form(self.env, {})
        prepared = prepare_policy(name, cases.kind, cases.probe, self.seed, preset)
        rollout = Rollout(prepared, cases, next(cases.chunks()), self.seed, "rgb_array")
        serials = rollout.batch.state.cells["serial"]
        by_frame = cases.probe.scenario.frame_count > 1
        scenes = [] if by_frame else [rollout.env.visualizer.scene(0)]
        while rollout.scorer.playing.any():
            serial = serials[0]
            rollout.step()
            if not by_frame:
                scenes.append(rollout.env.visualizer.scene(0))
            elif serials[0] != serial or not rollout.scorer.playing.any():
                scenes.append(rollout.env.visualizer.closed_scene(0))
        return [
            replace(scene, title=f"{title}, {scene.title}" if by_frame else title)
            for scene in scenes
        ]


def _encode_gif(pictures: list[list[np.ndarray]], scale: float) -> bytes:
    from PIL import Image

    frames = []
    for step in range(max(map(len, pictures))):
        left, right = (side[min(step, len(side) - 1)] for side in pictures)
        right = right.copy()
        right[:, :2] = 200  # a rule between the two
        image = Image.fromarray(np.hstack([left, right]))
        size = round(image.width * scale), round(image.height * scale)
        frames.append(image.resize(size, Image.Resampling.LANCZOS))
    # One palette for all frames lets each store only what changed.
    palette = Image.fromarray(np.vstack([np.asarray(frame) for frame in frames])).quantize(
        128, Image.Quantize.MAXCOVERAGE
    )
    frames = [frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames]
    buffer = io.BytesIO()
    durations = [_STEP_MS] * (len(frames) - 1) + [_LAST_MS]
    frames[0].save(
        buffer, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0
    )
    return buffer.getvalue()
