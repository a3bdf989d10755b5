import os

from hypothesis import settings

from support import narrow_integers

settings.register_profile(
    "netkrig", derandomize=True, deadline=None, max_examples=40, database=None
)
settings.load_profile("netkrig")

if os.environ.get("NETKRIG_NARROW_INTEGERS"):
    narrow_integers.install()
