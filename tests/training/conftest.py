import sys
from pathlib import Path

# `training` is not installed. It comes last, so that the checkout does not hide an installed package.
sys.path.append(str(Path(__file__).parents[2]))
