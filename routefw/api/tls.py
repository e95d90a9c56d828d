"""Mutual TLS, for either end of a connection."""

import os
import ssl
from dataclasses import dataclass
from pathlib import Path

import grpc

from routefw.model import InputError

FilePath = str | os.PathLike[str]


@dataclass(frozen=True)
class Tls:
    """PEM files: our certificate and its key, and the authority that signs the other end's."""

    certificate: FilePath
    key: FilePath
    authority: FilePath

    def server_context(self) -> ssl.SSLContext:
        """Raises ``InputError`` if a file is missing or is not what it should be."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.verify_mode = ssl.CERT_REQUIRED
        for file in (self.certificate, self.key, self.authority):
            _read(file)
        try:
            context.load_verify_locations(self.authority)
        except ssl.SSLError:
            raise InputError(f"{self.authority}: not a certificate in PEM form") from None
        try:
            context.load_cert_chain(self.certificate, self.key, password="")
        except ssl.SSLError:
            files = f"{self.certificate} and {self.key}"
            raise InputError(f"{files}: not a PEM certificate with its unencrypted key") from None
        return context

    def server_credentials(self) -> grpc.ServerCredentials:
        pair = _read(self.key), _read(self.certificate)
        return grpc.ssl_server_credentials([pair], _read(self.authority), require_client_auth=True)

    def client_credentials(self) -> grpc.ChannelCredentials:
        self.server_context()  # gRPC would take bad files, and then only fail to connect.
        return grpc.ssl_channel_credentials(
            *map(_read, (self.authority, self.key, self.certificate))
        )


def _read(file: FilePath) -> bytes:
    try:
        return Path(file).read_bytes()
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
