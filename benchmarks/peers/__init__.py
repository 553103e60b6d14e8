"""The servers and clients that the OPC UA benchmarks run as processes."""
