"""Engineering units, with their UNECE codes where one exists (Part 8, 5.6.3)."""

from functools import cache

from asyncua import ua

from server.opcua.space.nodes import variant

_UNECE = {
    "%": ("P1", "percent"),
    "K": ("KEL", "kelvin"),
    "K/s": ("F12", "kelvin per second"),
    "W": ("WTT", "watt"),
    "bar": ("BAR", "bar"),
    "degC": ("CEL", "degree Celsius"),
    "g/cm3": ("23", "gram per cubic centimetre"),
    "h": ("HUR", "hour"),
    "kW": ("KWT", "kilowatt"),
    "kg": ("KGM", "kilogram"),
    "kg/m3": ("KMQ", "kilogram per cubic metre"),
    "kg/s": ("KGS", "kilogram per second"),
    "kmol/h": ("K58", "kilomole per hour"),
    "m": ("MTR", "metre"),
    "mL/min": ("41", "millilitre per minute"),
    "min": ("MIN", "minute"),
    "mm": ("MMT", "millimetre"),
    "ms": ("C26", "millisecond"),
    "nm": ("C45", "nanometre"),
    "s": ("SEC", "second"),
    "t/h": ("E18", "tonne per hour"),
    "um": ("4H", "micrometre"),
}


@cache
def engineering_units(unit: str) -> bytes:
    """An EUInformation whose display name is the tag's unit, exactly as REST and CSV have it."""
    code, name = _UNECE.get(unit, ("", unit))
    number = int.from_bytes(code.encode()) if code else -1
    uri = "http://www.opcfoundation.org/UA/units/un/cefact"
    return variant(ua.EUInformation(uri, number, ua.LocalizedText(unit), ua.LocalizedText(name)))
