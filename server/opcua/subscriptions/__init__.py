"""Subscriptions: sampling values, queueing them and events, and publishing both."""
