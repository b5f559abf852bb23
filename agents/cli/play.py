"""`wimax play`."""

import io
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import tyro
from gymnasium.vector import AutoresetMode

from agents.cli.cell_file import CellFileFlags
from baselines.evaluation.fronts import bgwa_for
from baselines.evaluation.playing import acting, slots_for
from baselines.evaluation.resolving import Player, build, resolve
from wimax_env.checks import check_amount, check_choice
from wimax_env.envs.sampling import draw_cells
from wimax_env.envs.vector import MulticastVectorEnv
from wimax_env.files.writing import write_atomically
from wimax_env.model.cell import Cell
from wimax_env.pictures.scene import Scene

_STEP_MS, _LAST_MS = 700, 4000


@dataclass(frozen=True, kw_only=True)
class Play(CellFileFlags):
    """Write a GIF of two policies scheduling one cell, step by step."""

    file: tyro.conf.Positional[Path | None] = None
    """A cell, as CSV or JSON. Unset: a test cell drawn with --seed, at 3,000 kHz."""
    policies: tuple[str, str] | None = None
    """Two policies, as in `wimax solve`. Unset: BGWA and the pretrained agent."""
    subscribers: int = 60
    """SSs in a drawn cell."""
    out: Path = Path("play.gif")
    """The GIF to write."""
    scale: float = 1.0
    """Of the picture, which is 1,600 pixels wide at 1."""

    def run(self) -> None:
        check_choice("suffix of --out", self.out.suffix.lower(), [".gif"])
        check_amount("scale", self.scale, 0.1, 2)
        if self.file is not None:
            cell = self.read(self.file)
        else:
            budget = 3000 if self.bandwidth_khz is None else self.bandwidth_khz
            (cell,) = draw_cells(
                1, self.seed, subscribers=self.subscribers, bandwidth_khz=budget, radio=self.radio
            )
        agent = "users" if self.objective == "users" else "throughput"
        names = self.policies or (bgwa_for(self.objective), agent)
        titles = self.policies or (names[0].upper(), "Agent")
        players = [resolve(name, self.seed) for name in names]
        films = [
            self._film(player, cell, title) for player, title in zip(players, titles, strict=True)
        ]
        write_atomically(self.out, _gif(films, self.scale))
        for name, film in zip(names, films, strict=True):
            print(f"{name}: {film[-1].totals}; {film[-1].budget}")
        print(f"Saved {self.out}")

    def _film(self, player: Player, cell: Cell, title: str) -> list[Scene]:
        env = MulticastVectorEnv(
            1,
            AutoresetMode.DISABLED,
            "rgb_array",
            objective=self.goal(),
            cells=[cell],
            max_subscribers=slots_for(player, cell.size),
        )
        act = acting(build(player, env), env)
        observations, _ = env.reset(seed=0)
        scenes, over = [env.scene(0)], False
        while not over:
            observations, _, terminated, truncated, _ = env.step(act(observations))
            scenes.append(env.scene(0))
            over = terminated[0] or truncated[0]
        return [replace(scene, title=title) for scene in scenes]


def _gif(films: list[list[Scene]], scale: float) -> bytes:
    from PIL import Image

    from wimax_env.pictures.window import scene_pixels

    pictures = [[scene_pixels(scene) for scene in film] for film in films]
    frames = []
    for step in range(max(map(len, pictures))):
        left, right = (film[min(step, len(film) - 1)] for film in pictures)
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
