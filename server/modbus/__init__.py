"""Modbus TCP: the same tags as registers, with a unit id for each plant."""
