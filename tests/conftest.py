import os
import signal
import sys

import pytest

# A shell's background job ignores Ctrl-C, and so would every process that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_runtest_setup(item):
    for mark, is_met in {"posix": os.name == "posix", "linux": sys.platform == "linux"}.items():
        if item.get_closest_marker(mark) and not is_met:
            pytest.skip(f"needs {mark}")
