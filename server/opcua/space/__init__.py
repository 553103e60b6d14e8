"""The address space: the standard nodes, the Server object and the plants."""
