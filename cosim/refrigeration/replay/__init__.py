"""Replays a log through the learner of a scenario."""
