"""Time and I/O: the scan engine, OPC UA, Modbus, storage and the controller process."""
