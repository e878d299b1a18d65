"""The releases of Ray that we run on."""

from importlib.metadata import PackageNotFoundError, version

from lengthmax.errors import MissingExtraError

# We call private parts of Ray, and rely on knowing which of its processes reach for the internet.
# CONTRIBUTING.md says how to add a release.
SUPPORTED_RELEASES = ("2.60", "2.61")


def require_ray() -> None:
    """Raise `MissingExtraError` unless a supported Ray is installed. Does not import it."""
    try:
        installed = version("ray")
    except PackageNotFoundError:
        raise MissingExtraError.of("--ray", "ray") from None
    if ".".join(installed.split(".")[:2]) not in SUPPORTED_RELEASES:
        raise MissingExtraError(
            f"--ray needs Ray {' or '.join(SUPPORTED_RELEASES)}, not {installed}: "
            "install lengthmax[ray]"
        )
