from mixcore.inference.version import ENGINE_FILES
from mixcore.kernels.compiler import PACKAGE

STATISTICS = ("inference", "kernels", "model", "runtime", "summaries")


def test_the_engines_version_covers_the_statistics_and_their_defaults_but_not_the_service():
    found = {file.relative_to(PACKAGE).as_posix() for file in ENGINE_FILES}
    wanted = {
        file.relative_to(PACKAGE).as_posix()
        for folder in STATISTICS
        for file in (PACKAGE / folder).rglob("[!_]*.py")
    }
    # The overview is made from a finished job, so no checkpoint depends on it.
    assert wanted - found == {"summaries/overview.py", "runtime/sources.py", "inference/version.py"}
    assert {
        "interface/each/fitting.py",
        "spec/methods.py",
        "spec/model.py",
        "data/observations.py",
    } <= found
    assert not [name for name in found if name.startswith(("jobs/", "cli/", "display/"))]
