"""Runs that need no server: scenarios, their results and plots, and Gymnasium."""
