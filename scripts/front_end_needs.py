"""Print what the front end of the vLLM in a folder requires, and this environment lacks."""

import sys
from collections.abc import Iterable, Iterator
from importlib.metadata import distributions

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name


def lacking(requirements: Iterable[str], installed: Iterable[str]) -> Iterator[str]:
    """vLLM lists what every platform needs first. From torch on, the list is the GPU's."""
    names = {canonicalize_name(name) for name in installed}
    for requirement in map(Requirement, requirements):
        name = canonicalize_name(requirement.name)
        if name == "torch":
            return
        applies = requirement.marker is None or requirement.marker.evaluate()
        if applies and name not in names:
            yield f"{requirement.name}{requirement.specifier}"


if __name__ == "__main__":
    (vllm,) = distributions(name="vllm", path=[sys.argv[1]])
    for needed in lacking(vllm.requires or [], [package.name for package in distributions()]):
        print(needed)
