"""Python runs this in each process that a test starts. It saves a quarter of a short command."""

import atexit
import gc

gc.set_threshold(20_000)  # Imports make many objects and little garbage.
atexit.register(gc.freeze)  # Nor is there a reason to look for garbage on the way out.
