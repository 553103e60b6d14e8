"""The plants as the data store that pymodbus's requests read and write."""

import asyncio
import logging
import math
from collections.abc import Sequence
from time import monotonic
from typing import Any

from pymodbus.constants import ExcCodes

from plants.core.errors import Kind, Refused
from plants.core.tags import Quality
from server.live.runner import Runner
from server.live.site import Site
from server.modbus.registers import SLOT, Register, register_map, units
from server.security.accounts import MODBUS_NAME
from server.security.users import User

log = logging.getLogger(__name__)

READ_DISCRETE_INPUTS = 2
LOG_PAUSE = 5.0  # s between refusals in the log, since a PLC repeats its request every cycle
_CODE_OF_KIND: dict[Kind, ExcCodes] = {
    "rights": ExcCodes.ILLEGAL_FUNCTION,
    "unknown": ExcCodes.ILLEGAL_ADDRESS,
    "read_only": ExcCodes.ILLEGAL_ADDRESS,
    "type": ExcCodes.ILLEGAL_VALUE,
    "range": ExcCodes.ILLEGAL_VALUE,
}


class Device:
    """One plant. Holding and input registers are the same; a discrete input is 1 while Good."""

    def __init__(self, runner: Runner, user: User) -> None:
        self._runner, self._user = runner, user
        self._registers = register_map(runner)
        self._logged = -math.inf  # when

    async def async_getValues(
        self, _unit: int, function: int, address: int, count: int
    ) -> list[int] | list[bool] | ExcCodes:
        try:
            slots = self._slots(address, count)
        except Refused as refusal:
            return self._refuse(refusal)
        read = self._good if function == READ_DISCRETE_INPUTS else self._words
        return [word for slot in slots for word in read(slot)][address % SLOT :][:count]

    async def async_setValues(
        self, _unit: int, _function: int, address: int, words: Sequence[int]
    ) -> ExcCodes | None:
        try:
            values = self._decode(address, words)
        except Refused as refusal:
            return self._refuse(refusal)
        # All at once, so that no step falls between two of them while the first is journalled.
        writes = (self._write(tag, value) for tag, value in values.items() if value is not None)
        return next(filter(None, await asyncio.gather(*writes)), None)

    def _slots(self, address: int, count: int) -> list[Register]:
        try:
            starts = range(address - address % SLOT, address + count, SLOT)
            return [self._registers[start] for start in starts]
        except KeyError as missing:
            raise Refused("unknown", f"no tag has register {missing}: see modbus-map") from None

    def _words(self, slot: Register) -> Sequence[int]:
        name, runner = slot.tag.name, self._runner
        bad = slot.type == "float32" and runner.quality.get(name) == Quality.BAD
        return slot.encode(math.nan if bad else runner.values[name])

    def _good(self, slot: Register) -> Sequence[bool]:
        return SLOT * [slot.tag.name not in self._runner.quality]

    def _decode(self, address: int, words: Sequence[int]) -> dict[str, Any]:
        """Check a whole request, so that one with a wrong address or value writes nothing."""
        slots = self._slots(address, len(words))
        for slot in slots:
            if not slot.writable:
                raise Refused("read_only", f"{slot.tag.name} is read-only")
            if not address <= slot.address <= address + len(words) - slot.size:
                whole = f"write it whole, from register {slot.address}"
                raise Refused("unknown", f"{slot.tag.name} is a {slot.type}: {whole}")
        values = {}
        for slot in slots:
            value = slot.decode(words[slot.address - address :][: slot.size])
            values[slot.tag.name] = value if value is None else slot.tag.check(value)
        return values

    async def _write(self, tag: str, value: Any) -> ExcCodes | None:
        try:
            await self._runner.write(tag, value, self._user)
        except Refused as refusal:
            return self._refuse(refusal)
        return None

    def _refuse(self, refusal: Refused) -> ExcCodes:
        """An exception code has no room for the reason, so that goes to the log."""
        if monotonic() - self._logged > LOG_PAUSE:
            self._logged = monotonic()
            log.info("Modbus request to %s refused: %s", self._runner.name, refusal)
        return _CODE_OF_KIND.get(refusal.kind, ExcCodes.DEVICE_FAILURE)


def devices(site: Site) -> dict[int, Device]:
    """By unit id. A lone plant also answers to 0 and 255, as TCP devices do."""
    user = User(MODBUS_NAME, site.users.anonymous.right)
    found = {unit: Device(runner, user) for unit, runner in units(site).items()}
    return found | dict.fromkeys((0, 255), found[1]) if len(found) == 1 else found
