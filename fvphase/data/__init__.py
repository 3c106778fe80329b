"""Measurements: tables and samples."""
