"""The cheap stage between the readers and training."""

from pathlib import Path

from mate.io.folder import read_study
from mate.paper.frozen import ONLY, write_frozen
from mate.paper.sioux_falls import TRUE_DEMAND, Studies
from mate.paper.toy_network import toy_study

TOY = "toy"


def freeze(source: str, target: Path) -> None:
    """`source` is a study folder, that of a simulation with its truth, or "toy" for the network of appendix B."""
    if source == TOY:
        write_frozen(target, {ONLY: toy_study()})
    elif Path(source, TRUE_DEMAND).is_file():
        write_frozen(target, vars(Studies.read(source)))
    else:
        write_frozen(target, {ONLY: read_study(source)})
