"""The REST API and the operator's screen. They reach the plants only as an OPC UA client."""
