"""Estimating the index. ``fit.py`` runs the steps of docs/method.md in order."""
