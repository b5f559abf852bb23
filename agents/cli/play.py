"""`wimax play`."""

import io
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from agents.cli.cell_file import CellFileFlags
from agents.runs.flags import POSITIONAL, flag
from baselines.evaluation.cases import Cases, drawn_cases, given_cells
from baselines.evaluation.rollout import Rollout
from baselines.evaluation.runner import reference_names
from baselines.models.forms import split_form
from baselines.models.matching import prepare_policy
from wimax_env.checks import check_amount, check_choice, check_count
from wimax_env.envs.kinds import find_kind
from wimax_env.envs.rendering import AnyScene
from wimax_env.files.folders import check_writable
from wimax_env.files.writing import write_atomically

_STEP_MS, _LAST_MS = 700, 4000
_LONE_CELL = {"subscribers": 60, "bandwidth_khz": 3000}
_MAX_FRAMES = 200


@dataclass(frozen=True, kw_only=True)
class Play(CellFileFlags):
    """Write a GIF of two policies on one case: a cell by steps, or an episode by frames."""

    file: Path | None = flag(
        None, "FILE", "A cell. Unset: a test case drawn with --seed.", POSITIONAL
    )
    env: str = flag(
        "multicast", "ID", "multicast, stream, broadcast, reuse, or the id that your model plays."
    )
    policies: tuple[str, str] | None = flag(
        None, "POLICY", "Two, as in wimax solve. Unset: a reference and the pretrained agent."
    )
    subscribers: int | None = flag(None, "N", "In a drawn case. Unset: 60 in a cell, at 3,000 kHz.")
    generator: str | None = flag(None, "NAME", "Of a drawn case. urban is drawn as a map.")
    frames: int = flag(12, "N", "Of a drawn episode.")
    out: Path = flag(Path("play.gif"), "FILE", "The GIF to write.")
    scale: float = flag(1.0, "X", "Of the picture, which is 1,600 pixels wide at 1.")

    def run(self) -> None:
        check_choice("suffix of --out", self.out.suffix.lower(), [".gif"])
        check_amount("scale", self.scale, 0.1, 2)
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
            return given_cells([self.read(self.file)], self.goal())
        kind = find_kind(self.env)
        names = ("subscribers", "generator", "bandwidth_khz", "radio")
        flags = {name: getattr(self, name) for name in names} | {"ladders": self.ladder_source()}
        given = {name: value for name, value in flags.items() if value is not None}
        given |= {"objective": self.objective} if self.objective != "throughput" else {}
        frames = {"frames": check_count("frames", self.frames, 1, _MAX_FRAMES)}
        defaults = _LONE_CELL if kind.single_frame else frames
        return drawn_cases(kind, 1, self.seed, defaults | given)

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
