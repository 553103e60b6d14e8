"""The keys and certificates in a state folder, and which of them our own processes log in with."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Credentials:
    """Where they are. The server writes the files; a client reads them each time it connects."""

    folder: Path

    @property
    def password(self) -> Path:
        return self.folder / "service.password"

    @property
    def certificate(self) -> Path:
        return self.folder / "service.der"

    @property
    def private_key(self) -> Path:
        return self.folder / "service.key"

    @property
    def server_certificate(self) -> Path:
        """The certificate the server presents now. Our clients log in to no other."""
        return self.folder / "server.der"


def service_credentials(state_dir: Path | str) -> Credentials:
    """The credentials of the server that keeps its state in `state_dir`."""
    return Credentials(Path(state_dir) / "pki")
