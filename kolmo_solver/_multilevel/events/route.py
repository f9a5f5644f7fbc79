"""Which method answers for which time: plain sampling, splitting, or a shifted Gaussian."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._accuracy.inputs import MovingLevel
from ..._checks import Array, Flags
from ..._sampling.runner import OutOfTime
from .. import reasons
from ..answer import Answer, Tolerance
from ..clock import Clock
from ..driver import Outcome, Request
from ..meshing import Meshing
from ..sampler import Sampler
from ..source import Source
from .groups import Groups, Pilot, TooLarge
from .importance import safe_shift, shifted_paths
from .opinion import SecondOpinion
from .passage import new_batch
from .question import Question

RARE = 0.01  # below this, the first plain paths cannot tell a probability from a far smaller one
WORTH_SPLITTING = 1e-3  # a group costs as much as a thousand plain paths for the same precision
PILOT_STEPS = 20  # at least, to show how the event happens
PILOT_WALKS, SPLIT_WALKS = 6e4, 1.2e6  # paths walked for a chance of 1e-6: at first, and in all
SMALL_ATOL = 1e-4  # any larger one is cheap to meet for a rare event by plain sampling
LOOSEST = 0.3  # of u: a larger error is no small change of it, as the bound on the bias assumes
SMALLEST = 1e-40  # probability that is sought
# A probability below this share of atol counts as 0. The margin is wide, since only a coarse step
# has been tried.
NEGLIGIBLE = 1e-6
FLAT = "f is flat on the way to the level, so splitting cannot tell which paths are nearer"
RANDOM_START = "splitting needs a fixed start"
NO_RARE_VALUE = (
    "stopped is always sampled plainly, so a rare value, such as that of reaching B before A, is "
    "not offered. Only exceeds and reaches find small probabilities."
)
MORE_OR_A_BOUND = (
    "Raise max_seconds. But it may be too rare for any rtol: if a bound will do, pass "
    f"atol={SMALL_ATOL:g}."
)
ANY = Tolerance(np.array([1e6]), None)  # every probability is within it


@dataclass(frozen=True)
class Route:
    request: Request
    question: Question

    def find(self, times: Array) -> Outcome:
        event = self.question.event
        if self.question.stops_at_once:
            u = self.question.at_start(self.request.problem.sde.x0[:, None].copy()).T
            return _exact(np.tile(u, (len(times), 1)), "x0 is already at or past the level")
        levels = np.array([0 if event.at_any_time else event.level_at(t) for t in times])
        if not (infinite := np.isinf(levels)).any():
            return self._by_sampling(times)
        certain = (levels[infinite, None] < 0).astype(float)
        parts = [(infinite, _exact(certain, "the level is infinite"))]
        if not infinite.all():
            parts.append((~infinite, self._by_sampling(times[~infinite])))
        return _joined(times, parts)

    def _by_sampling(self, times: Array) -> Outcome:
        request, sampler = self.request, self._sampler(times)
        if not self._may_split():
            return self._plainly(sampler)
        if (first := self._first_levels(sampler)).problems:
            return first
        table = sampler.table(ANY)
        rare = table.correction(table.finest).phi_mean[:, 0] < RARE
        if not rare.any():
            return self._plainly(sampler)
        if request.problem.sde._sampler is not None:
            return self._plainly(sampler, RANDOM_START)
        parts = [] if rare.all() else [(~rare, self._plainly(self._sampler(times[~rare])))]
        for t in times[rare][::-1]:  # an earlier time is mostly rarer, and may take too long
            if not parts or not parts[-1][1].problems:
                own = sampler if len(times) == 1 else self._sampler(np.array([t]))
                parts.append((times == t, self._rare(own)))
        return parts[0][1] if len(times) == 1 else _joined(times, parts)

    def _may_split(self) -> bool:
        atol, rtol = self.request.tolerance.atol, self.request.tolerance.rtol
        fine = rtol is not None if atol is None else bool(atol.max() < SMALL_ATOL)
        return fine and self.question.event.value is None

    def _first_levels(self, sampler: Sampler) -> Outcome:
        """Draw until the steps are stable, and resolve the inputs."""
        return replace(self.request, tolerance=ANY).refine(sampler)

    def _sampler(self, times: Array) -> Sampler:
        event = self.question.event
        level = MovingLevel(event.level_at, self.question.f) if callable(event.level) else None
        scores = self.question.crossings.scores if event.at_any_time else None
        meshing = Meshing(self.request.problem, times, level, scores)
        opinion = SecondOpinion(self.question, self.request.seed).objection if scores else None
        name = "f" if event.value is None else "value"
        source = Source(batch=partial(new_batch, self.question), objection=opinion, observable=name)
        return Sampler(meshing, self.request.seed, source)

    def _plainly(self, sampler: Sampler, obstacle: str = "") -> Outcome:
        """`obstacle` is why a rare event cannot be split."""
        found = self.request.refine(sampler)
        if self.question.event.at_any_time:
            found = replace(found, notes=("crossings between the steps are counted",))
        is_rare = (np.abs(found.answer.u) < RARE**0.5 * found.answer.std).any()
        is_rare &= any(tally.phi_tails.tied.any() for tally in sampler.tallies.values())
        if found.problems and is_rare and self.question.event.value is not None:
            return replace(found, problems=(*found.problems, NO_RARE_VALUE))
        if not obstacle:
            return found
        note = f"The event is rare, but was sampled plainly: {obstacle}."
        if found.problems:
            return replace(found, problems=(*found.problems, note))
        return replace(found, notes=(*found.notes, note))

    def _rare(self, plain: Sampler) -> Outcome:
        """At the one time of this sampler."""
        request, atol = self.request, self.request.tolerance.atol
        floor = max(SMALLEST, 0 if atol is None else NEGLIGIBLE * atol[0])
        if (first := self._first_levels(plain)).problems:
            return first
        # Level 0 may have too few steps to show how the event happens, or to follow a rotation.
        too_coarse = plain.schedule.steps < PILOT_STEPS or plain.schedule.substeps > 1
        level = max(plain.table(ANY).coarsest, 1 if too_coarse else 0)
        clock = Clock(request.run, request.max_seconds)
        try:
            pilot = Pilot.of(self.question, plain, level, floor, request.run)
            if pilot.probability > 0:
                return self._from_pilot(pilot, plain, floor)
        except TooLarge as obstacle:
            plain.meshing.refinement = 1
            return self._plainly(plain, str(obstacle))
        except OutOfTime:
            walks = SPLIT_WALKS if self.question.event.at_any_time else PILOT_WALKS
            seconds = clock.seconds_for(walks * plain.schedule.steps * 2**level)
            pace = (
                f" For a chance of 1e-6 it takes {reasons.duration(seconds)}."
                if seconds > 0
                else ""
            )
            reason = f"The event is rare, and splitting had not yet reached it.{pace}"
            return _given_up(
                f"{reasons.forecast(np.nan, request.max_seconds)} {reason} {MORE_OR_A_BOUND}"
            )
        if any(group.flat for group in pilot.groups):
            return self._plainly(plain, FLAT)
        return _below(floor, plain.schedule.T, atol)

    def _from_pilot(self, pilot: Pilot, plain: Sampler, floor: float) -> Outcome:
        question, meshing, seed = self.question, plain.meshing, self.request.seed
        request = replace(self.request, tolerance=replace(self.request.tolerance, loosest=LOOSEST))
        event_times, event_paths = pilot.paths(request.run.tick)
        # A level can be reached at any time, and one shift aims at one time.
        all_arrived = all(group.probability > 0 for group in pilot.groups)
        shift = safe_shift(pilot.groups) if all_arrived and not question.event.at_any_time else None
        if shift is not None:
            found = request.refine(Sampler(meshing, seed, shifted_paths(question, shift)))
            method = "multilevel Monte Carlo on a shifted Gaussian"
            note = "the event is rare, so splitting found how it happens, and the noise was shifted"
        elif pilot.probability > WORTH_SPLITTING:
            found = request.refine(plain)
            method, note = found.method, "the event is rare, but not enough for splitting to pay"
        else:
            meshing.refinement = pilot.splitting.schedule.steps // meshing.schedule().steps
            stages = float(np.mean([group.stages for group in pilot.groups]))
            groups = Groups.of(question, NEGLIGIBLE * floor, stages)
            found = request.refine(
                Sampler(meshing, seed, replace(groups, objection=plain.source.objection))
            )
            method = "multilevel splitting"
            note = "the event is rare, so groups of 1,000 paths were driven to it by splitting"
        return replace(
            found, method=method, notes=(note,), event_times=event_times, event_paths=event_paths
        )


def _given_up(reason: str) -> Outcome:
    return Outcome(answer=Answer.unknown((1, 1)), problems=(reason,))


def _exact(u: Array, why: str) -> Outcome:
    zero = np.zeros_like(u)
    answer = Answer(u=u, stderr=zero, step_bias=zero, error=zero, std=zero)
    return Outcome(answer=answer, method="exact", notes=(why,))


def _below(floor: float, t: float, atol: Array | None) -> Outcome:
    """Splitting went down to the floor without meeting the event."""
    fact = f"At t = {t:g} the probability is below {floor:.0e}, and may be 0."
    if atol is None or floor > atol[0]:
        return _given_up(
            f"{fact} So rtol cannot be met: pass also an atol, of {SMALLEST:g} or more."
        )
    zero = np.zeros((1, 1))
    answer = Answer(u=zero, stderr=zero, step_bias=zero, error=zero + atol, std=zero)
    return Outcome(answer=answer, method="splitting", notes=(fact,))


def _joined(times: Array, parts: list[tuple[Flags, Outcome]]) -> Outcome:
    """Times that were answered apart. They share no table of levels."""
    unknown = Answer.unknown((len(times), 1))
    fields = {name: getattr(unknown, name).copy() for name in ("u", "stderr", "step_bias", "error")}
    for where, part in parts:
        for name, whole in fields.items():
            whole[where] = getattr(part.answer, name)
    found = [part for _, part in parts]
    latest = next((part for part in found if part.event_paths is not None), found[0])
    return Outcome(
        answer=replace(unknown, **fields),
        problems=found[-1].problems,
        paths=sum(part.paths for part in found),
        dt=min((part.dt for part in found if part.dt), default=None),
        method=" and ".join(dict.fromkeys(part.method for part in found)),
        notes=tuple(dict.fromkeys(note for part in found for note in part.notes)),
        event_times=latest.event_times,
        event_paths=latest.event_paths,
    )
