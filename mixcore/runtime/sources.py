"""Which of the package's source files a module depends on."""

import re
from pathlib import Path

from mixcore.kernels.compiler import PACKAGE

# Reading the text, not `sys.modules`, gives the API and a worker the same answer.
_IMPORT = re.compile(
    r"^ *(?:from|import) mixcore\.([\w.]+)(?: import (\([^)]*\)|.*))?", re.MULTILINE
)


def imported_files(start: Path) -> set[Path]:
    """The module's own file, and that of every module of the package that it leads to."""
    found, waiting = {start}, [start]
    while waiting:
        for module, names in _IMPORT.findall(waiting.pop().read_text(encoding="utf-8")):
            stem = PACKAGE.joinpath(*module.split("."))
            for path in [stem, *(stem / name for name in re.findall(r"\w+", names))]:
                file = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
                if file not in found and file.is_file():
                    found.add(file)
                    waiting.append(file)
    return found
