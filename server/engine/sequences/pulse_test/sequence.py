"""The sequence: settle, go to manual, pulse, return to the former mode, fit, and perhaps again."""

import json
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from controllers.identification.experiment import Experiment, Saturated, Trial
from controllers.identification.records import PulseIteration, PulseProgress, PulseRequest
from controllers.jobs import Job
from plants.core.errors import Refused, unknown
from plants.core.tags import Tag, status
from server.engine.sequences.pulse_test.design import design
from server.engine.sequences.pulse_test.watch import Watch

if TYPE_CHECKING:
    from server.engine.engine import Engine

KEPT = 10  # tests whose records are kept
MOST_WINDOWS = 30  # to settle in


def _fit(experiment: Experiment, trial: Trial) -> PulseIteration:
    return experiment.fit(trial)


@dataclass
class Run:
    """The working state of the test in progress."""

    id: int
    experiment: Experiment
    trial: Trial
    former_mode: str
    apply: bool
    watch: Watch = field(default_factory=Watch)
    windows: int = 0  # that were not steady


class PulseTests:
    """Runs one test at a time, and keeps the records of the last few."""

    tags: tuple[Tag, ...] = (status("pulse_test", "The latest pulse test and its progress", {}),)

    def __init__(self) -> None:
        self.progress: dict[int, dict[str, Any]] = {}  # by id: the fields of `PulseProgress`
        self.history: dict[int, list[str]] = {}  # by id: iterations as JSON, cheap to checkpoint
        self.run: Run | None = None
        self.job = Job(_fit)

    def start(self, engine: "Engine", request: PulseRequest) -> int:
        if self.run:
            raise Refused("state", f"pulse test {self.run.id} is running: wait, or cancel it")
        experiment, id = design(engine, request), max(self.progress, default=0) + 1
        mode = engine.values[f"{experiment.loop}.mode"]
        self.run = Run(id, experiment, experiment.new_trial(), mode, request.apply)
        self.progress[id] = PulseProgress(
            id=id,
            loop=experiment.loop,
            method=experiment.method,
            iterations=request.iterations if experiment.method == "multivariable" else 1,
            inputs=experiment.inputs,
            outputs=experiment.outputs,
        ).model_dump()
        self.history[id] = []
        for table in (self.progress, self.history):
            table.pop(id - KEPT, None)
        self._show(engine, id)
        return id

    def record(self, id: int) -> dict[str, Any]:
        """The fields of `PulseRecord`."""
        if id not in self.progress:
            raise unknown("pulse test", id, map(str, self.progress))
        history = [json.loads(iteration) for iteration in self.history[id]]
        result = history[-1]["model"] if self.progress[id]["state"] == "done" else None
        return self.progress[id] | {"result": result, "history": history}

    def cancel(self, engine: "Engine", id: int) -> None:
        state = self.record(id)["state"]
        if not self.run or self.run.id != id:
            raise Refused("state", f"pulse test {id} is not running: its state is {state}")
        self._end(engine, self.run, "aborted", "cancelled by the operator")

    def apply(self, engine: "Engine", id: int) -> None:
        """Write the result's tuning: all of it, or if any is refused none."""
        record = self.record(id)
        if record["state"] != "done":
            raise Refused("state", f"pulse test {id} has no result: its state is {record['state']}")
        tuning = record["result"]["tuning"]
        for name, value in tuning.items():
            if name not in engine.tags or engine.tags[name].write is None:
                controller = engine.spec.controller_name
                raise Refused("state", f"the controller {controller} has no setting {name} to load")
            engine.tags[name].check(value)
        for name, value in tuning.items():
            engine.write(name, value)
        self._show(engine, id, applied=True)

    def interrupt(self, engine: "Engine", tag: str, value: Any) -> None:
        """Give way to a write from outside that has passed its checks, before it takes effect."""
        if not (run := self.run):
            return
        mode = f"{run.experiment.loop}.mode"
        if tag == mode and (self._phase(run) == "pulsing" or value != engine.values[mode]):
            self._end(engine, run, "aborted", f"the operator changed the mode to {value}")
        elif tag in run.experiment.inputs:
            run.former_mode = "manual"
            self._end(engine, run, "aborted", f"the operator wrote {tag}")

    def scan(self, engine: "Engine") -> None:
        """Called at each scan, after the readings are in and before the image is made."""
        if not (run := self.run):
            return
        phase, experiment, values = self._phase(run), run.experiment, engine.values
        if reason := run.watch.trouble(engine, experiment, phase == "pulsing"):
            self._end(engine, run, "aborted", reason)
        elif phase == "fitting":
            self._collect(engine, run)
        else:
            run.trial.add(
                *([values[n] for n in tags] for tags in (experiment.outputs, experiment.inputs))
            )
            if phase == "pulsing":
                self._pulse(engine, run)
            elif run.trial.count == experiment.window:
                self._judge_window(engine, run)

    def _judge_window(self, engine: "Engine", run: Run) -> None:
        experiment, trial = run.experiment, run.trial
        moving = experiment.unsteady(trial)
        if engine.values.get(f"{experiment.loop}.slope"):
            moving.append("the setpoint")
        if moving:
            trial.count, run.windows = 0, run.windows + 1
            if run.windows == MOST_WINDOWS:
                waited = MOST_WINDOWS * experiment.window * experiment.period
                reason = f"no steady state in {waited:g} s: {', '.join(moving)} kept moving"
                self._end(engine, run, "failed", reason)
            return
        trial.start = trial.count - 1
        try:
            experiment.plan(trial.baseline)
        except Saturated as saturated:
            self._end(engine, run, "aborted", str(saturated))
            return
        engine.values[f"{experiment.loop}.mode"] = "manual"
        self._show(engine, run.id, phase="pulsing")
        self._pulse(engine, run)

    def _pulse(self, engine: "Engine", run: Run) -> None:
        experiment, trial = run.experiment, run.trial
        deviation = experiment.deviation(trial)
        if deviation is None:
            self._release(engine, run)
            self.job.submit(engine, experiment, trial, after=max(experiment.window // 5, 10))
            self._show(engine, run.id, phase="fitting")
            return
        commands = np.clip(trial.baseline + deviation, experiment.low, experiment.high)
        engine.values.update(zip(experiment.inputs, commands.tolist(), strict=True))
        now = self.progress[run.id]
        share = 0.15 + 0.8 * trial.elapsed / experiment.length
        progress = round((now["iteration"] - 1 + share) / now["iterations"], 2)
        if progress > now["progress"]:
            self._show(engine, run.id, progress=progress)

    def _collect(self, engine: "Engine", run: Run) -> None:
        if (outcome := self.job.poll(engine)) is None:
            return
        if outcome.value is None:
            self._end(engine, run, "failed", outcome.error)
            return
        self.history[run.id].append(outcome.value.model_dump_json())
        now = self.progress[run.id]
        if now["iteration"] < now["iterations"]:
            run.experiment.learn(outcome.value.model)
            run.trial, run.windows = run.experiment.new_trial(), 0
            self._show(engine, run.id, phase="settling", iteration=now["iteration"] + 1)
            return
        self._end(engine, run, "done", None)
        self._show(engine, run.id, progress=1.0)
        if run.apply:
            try:
                self.apply(engine, run.id)
            except Refused as refusal:
                self._show(engine, run.id, reason=f"not applied: {refusal}")

    def _release(self, engine: "Engine", run: Run) -> None:
        """Put the actuators back where they were, but for an interlock's, and then the mode."""
        for name, value in zip(run.experiment.inputs, run.trial.baseline.tolist(), strict=True):
            engine.values[name] = engine.interlocks.forced.get(name, value)
        engine.values[f"{run.experiment.loop}.mode"] = run.former_mode

    def _end(self, engine: "Engine", run: Run, state: str, reason: str | None) -> None:
        if self._phase(run) == "pulsing":
            self._release(engine, run)
        self.job.cancel()
        self.run = None
        self._show(engine, run.id, state=state, reason=reason, phase="finished")

    def _phase(self, run: Run) -> str:
        return str(self.progress[run.id]["phase"])

    def _show(self, engine: "Engine", id: int, **changes: Any) -> None:
        self.progress[id] = self.progress[id] | changes
        engine.values["pulse_test"] = self.progress[max(self.progress)]
