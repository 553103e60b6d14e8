"""The engine's commands for pulse tests."""

from typing import TYPE_CHECKING, Any

from controllers.identification.records import Iterations, PulseRequest, Sample, Size, Width
from plants.core.tags import Right
from server.engine.command_table import ENGINE_COMMANDS

if TYPE_CHECKING:
    from server.engine.engine import Engine
else:
    Engine = Any  # the engine imports this module, and the table resolves every annotation

action, query = ENGINE_COMMANDS.action, ENGINE_COMMANDS.query
Reply = dict[str, Any]


@action(Right.ENGINEER)
def start_pulse_test(
    engine: Engine,
    loop: str | None = None,
    iterations: Iterations = 2,
    size: Size = None,
    width: Width = None,
    sample: Sample = None,
    apply: bool = False,
) -> Reply:
    """Start a pulse test on a loop. With `apply`, its result is loaded when it is done."""
    request = PulseRequest(
        loop=loop, iterations=iterations, size=size, width=width, sample=sample, apply=apply
    )
    return get_pulse_test(engine, engine.pulse_tests.start(engine, request))


@query()
def get_pulse_test(engine: Engine, id: int) -> Reply:
    """Return a pulse test's state, its result, and each iteration's data and fit."""
    return engine.pulse_tests.record(id)


@query()
def list_pulse_tests(engine: Engine) -> list[Reply]:
    """List the last ten pulse tests, oldest first, without their data."""
    return list(engine.pulse_tests.progress.values())


@action(Right.OPERATOR)
def cancel_pulse_test(engine: Engine, id: int) -> Reply:
    """Abort a pulse test, returning the loop to its former outputs and mode."""
    engine.pulse_tests.cancel(engine, id)
    return get_pulse_test(engine, id)


@action(Right.ENGINEER)
def apply_pulse_test(engine: Engine, id: int) -> Reply:
    """Load a pulse test's model or PI tuning into the running controller, without a bump."""
    engine.pulse_tests.apply(engine, id)
    return get_pulse_test(engine, id)
