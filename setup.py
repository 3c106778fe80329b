"""Builds in a temporary folder. Everything else is in pyproject.toml.

setuptools never empties build/, so modules that have left the source would be installed from there.
"""

from tempfile import TemporaryDirectory

from setuptools import setup

with TemporaryDirectory() as folder:
    setup(options={"build": {"build_base": folder}})
