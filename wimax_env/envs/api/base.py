"""What the single and the vector environments share: both are views of a batch."""

import inspect
import secrets
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any, ClassVar, TypeAlias

import numpy as np
from gymnasium.envs.registration import EnvSpec

from wimax_env.arguments import document_arguments, to_plain_data
from wimax_env.checks import InputError, check_count
from wimax_env.core.state import StepOutput
from wimax_env.envs.batch import Batch
from wimax_env.envs.kinds import Kind, find_kind
from wimax_env.envs.rendering import Renderer, Visualizer
from wimax_env.envs.scenario import Scenario
from wimax_env.types import Arguments, Unchecked

# What an attribute holds that is read or set by its name.
Attribute: TypeAlias = Any


class BaseEnv:
    """An environment whose arguments read as attributes. Setting one changes later episodes."""

    batch_class: ClassVar[type[Batch]]
    kind: Kind
    batch: Batch
    _np_random: np.random.Generator | None
    _np_random_seed: int | None
    _argument_names: frozenset[str] = frozenset()
    _renderer: Renderer | None = None
    _spec: EnvSpec | None = None

    @classmethod
    def constructor_for(cls, kind: str, scenario_class: type[Scenario]) -> Callable[..., None]:
        """Return an `__init__` without the parameter `kind`, whose help lists its arguments."""

        def __init__(self: BaseEnv, *options: Unchecked, **arguments: Unchecked) -> None:
            general(self, kind, *options, **arguments)

        general: Callable[..., None] = cls.__init__
        instance, _, *others = inspect.signature(general).parameters.values()
        vars(__init__)["__signature__"] = inspect.Signature([instance, *others])
        __init__.__doc__ = general.__doc__
        return document_arguments(scenario_class)(__init__)

    def _build(
        self, kind: str, copies: int, threads: int | None, mode: str | None, arguments: Arguments
    ) -> None:
        self.kind = find_kind(kind)
        batch_class = getattr(type(self), "batch_class", self.kind.batch_class)
        self.batch = batch_class(copies, threads, **arguments)
        self.render_mode = mode
        if mode is not None:
            self._renderer = Renderer(mode, self.kind.visualizer_class()(self.batch))
        self._argument_names = frozenset(each.name for each in fields(self.batch.scenario))

    def configure(self, **changes: Unchecked) -> None:
        """Change arguments for the episodes to come, as a curriculum does.

        Args:
            **changes: any arguments but those that shape the spaces, such as `max_subscribers`.
                Where the spaces do not depend on it, `subscribers` may rise past that.
        """
        slots = self.batch.slots
        self.batch.configure(**changes)
        if self._renderer is not None and self.batch.started and self.batch.slots > slots:
            self.show(self.batch.observe_all())  # a picture tells stop by the number of slots

    def redraw_future(self, seed: int | None = None) -> None:
        """Keep the present, and draw the rest of this episode and those after it anew.

        A planner calls this on a deep copy, which would otherwise know the true future.

        Args:
            seed: decides the draw; copy i of a vector environment takes `seed + i`. None: any.
        """
        seed = secrets.randbits(64) if seed is None else check_count("seed", seed)
        self.batch.redraw_future(range(seed, seed + self.batch.copies))
        # Wrappers draw from Gymnasium's generator, and its old seed would replay the episode.
        self._np_random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0,)))
        self._np_random_seed = -1

    @property
    def max_subscribers(self) -> int:
        """The number of SS slots."""
        return self.batch.slots

    @property
    def visualizer(self) -> Visualizer:
        """What `render` draws from."""
        if self._renderer is None:
            raise InputError("pictures need an environment made with a render_mode")
        return self._renderer.visualizer

    def show(self, out: StepOutput, actions: np.ndarray | None = None) -> None:
        """Tell the renderer, if there is one, about a step or a reset."""
        if self._renderer is not None:
            self._renderer.record_step(out, actions)

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        """Store Gymnasium's spec, with the arguments in a form that JSON can hold."""
        self._spec = None if spec is None else replace(spec, kwargs=to_plain_data(spec.kwargs))

    @property
    def np_random(self) -> np.random.Generator:
        """Gymnasium's generator. One that is assigned seeds the episodes to come."""
        return super().np_random  # type: ignore[misc]

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random, self._np_random_seed = generator, -1
        self.batch.reseed(generator.integers(2**64, size=self.batch.copies, dtype=np.uint64))

    def __getattr__(self, name: str) -> Attribute:
        if name in self._argument_names:
            return getattr(self.batch.scenario, name)
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    def __setattr__(self, name: str, value: Attribute) -> None:
        if name in self._argument_names:
            self.configure(**{name: value})
        else:
            super().__setattr__(name, value)


def read_options(options: Arguments | None, *allowed: str) -> Arguments:
    """Return the options of `reset`, or refuse one that is not allowed."""
    for key in options or ():
        if key not in allowed:
            raise InputError(f"unknown reset option {key!r}; allowed: {', '.join(allowed)}")
    return options or {}
