"""The pytest fixture `softplant_server`."""
