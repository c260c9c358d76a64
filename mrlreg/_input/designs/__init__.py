"""Strata, periods, arms and landmarks: how a study arranges its rows."""
