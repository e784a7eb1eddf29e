"""A scenario as a Gymnasium environment."""

import logging
import os
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium
import numpy as np

from d2dsim.campaign.drops import stored_samples
from d2dsim.errors import InputError
from d2dsim.learning.agent import Observation, decision_of, observation
from d2dsim.learning.episode import Episode
from d2dsim.network.graph import Network
from d2dsim.numerics.arrays import Floats
from d2dsim.radio.channel import powers
from d2dsim.scenario import Scenario
from d2dsim.schedulers import custom
from d2dsim.schedulers.problem import Decision, Problem

Info = dict[str, Any]


class PowerControl(gymnasium.Env[Observation, Any]):
    """The agent is the scheduler of a run. An episode is one drop, a step one slot, and an action each link's power.

    Args:
        scenario: a `Scenario` or the path of one, in ideal or centralized mode.
        graph: your own networkx association graph, in place of the scenario's network.
        reward: a function of a step's `info`. By default it is Σ weight × rate / Σ weight, in bit/s/Hz.
        render_mode: None, as there is nothing to draw.
    """

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str] | None = None,
        *,
        graph: Any = None,
        reward: Callable[[Mapping[str, Any]], float] | None = None,
        render_mode: None = None,
    ) -> None:
        if render_mode is not None:  # a TypeError is how agent libraries learn to do without
            raise TypeError(f"render_mode: nothing is drawn, so {render_mode!r} cannot be; leave it out")
        if not (reward is None or callable(reward)):
            raise InputError(f"reward: is {reward!r:.40}; give a function of a step's info")
        self._base = self._scenario = Scenario.given(scenario)
        try:
            self._network = None if graph is None else Network.from_graph(graph)
        except InputError as error:
            raise error.within("graph") from None
        self._reward, self._samples = reward or self._weighted_mean_rate, stored_samples(self._base)
        self._episode, self._resets, self._is_running = self._assembled(self._base), 0, False
        self._said: set[str] = set()
        unkept = ["Ignored, since an environment writes no files: output.event_slots."]
        self._warn(self._episode.warnings() + unkept * bool(self._base.output.event_slots))
        problem = self._episode.problem
        self.observation_space = gymnasium.spaces.Box(0, 1, observation(problem).shape, np.float32)
        # In double precision, so that a built-in scheduler's action is that scheduler's to the digit
        self.action_space = gymnasium.spaces.Box(0, 1, problem.weights.shape, np.float64)

    @property
    def scenario(self) -> Scenario:
        """That of this episode, with its seed and drop, as `d2dsim.run` would take it."""
        return self._scenario

    @property
    def problem(self) -> Problem:
        """What the observation was made from, as a scheduler gets it."""
        return custom.copied(self._running().problem)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Observation, Info]:
        """Begin the next drop; or with `seed`, the scenario's own drop of that seed; or `options["drop"]`."""
        if unknown := (options or {}).keys() - {"drop"}:
            raise InputError(f"options: unknown key {min(unknown)!r}; the only one is 'drop'")
        super().reset(seed=seed)
        drop = self._base.drop if seed is not None or not self._resets else self._scenario.drop + 1
        changes = {"seed": self._scenario.seed if seed is None else seed, "drop": drop % (self._samples or 2**31)}
        scenario = self._base.updated(changes | (options or {}))
        self._episode, self._scenario, self._is_running = self._assembled(scenario), scenario, True
        self._episode.begin()
        self._resets += 1
        info = {"seed": scenario.seed, "drop": scenario.drop, "is_asked": self._episode.is_asked}
        return observation(self._episode.problem), info

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, Info]:
        """`action` is a share of full power for each link, or a `Decision`. Episodes end only by truncation."""
        episode = self._running()
        try:
            decision = decision_of(action, episode.problem)
        except InputError as error:
            raise error.within("action") from None
        self._is_running = False  # and stays so, should the simulation fail or be interrupted
        record = episode.advance(decision)
        self._is_running = not (is_over := episode.is_over)
        info: Info = {"is_asked": episode.is_asked}
        if record:
            info.update(record.columns, slot=record.slot)
        if is_over:
            info["summary"] = episode.summary()
            self._warn(info["summary"]["warnings"] if self._resets == 1 else [])  # later ones differ only in counts
        return observation(episode.problem), float(self._reward(info)) if record else 0.0, False, is_over, info

    def action_of(self, scheduler: str | Callable[..., Any] | None = None, **options: Any) -> Floats | Decision:
        """What a scheduler, by default the scenario's, would do with the agent's knowledge of this slot.

        `options` change keys of the scenario's [scheduler]. With MIMO the answer is a `Decision`, since powers alone
        would lose its beams. `step` takes either.
        """
        episode = self._running()
        decision, known = episode.decision_by(scheduler, options), episode.problem.known
        if not known.is_scalar:
            return decision
        return np.minimum(powers(decision.beamformers)[known.links.tx] * decision.active, 1.0)

    def _assembled(self, scenario: Scenario) -> Episode:
        try:
            return Episode(scenario, self._network)
        except InputError as error:
            raise error.within(scenario.source) from error.__cause__

    def _running(self) -> Episode:
        if not self._is_running:
            raise gymnasium.error.ResetNeeded("no episode is running; call reset")
        return self._episode

    def _weighted_mean_rate(self, info: Mapping[str, Any]) -> float:
        weights = info["weights"]
        return float(weights.dot(info["rates_mbps"]) / (weights.sum() or 1.0) / self._base.radio.bandwidth_mhz)

    def _warn(self, warnings: list[str]) -> None:
        for warning in warnings:
            if warning not in self._said:
                self._said.add(warning)
                logging.getLogger("d2dsim").warning(warning)
