"""Repetitive control, after Lee, Yun, Won and Lee, and its two applications."""
